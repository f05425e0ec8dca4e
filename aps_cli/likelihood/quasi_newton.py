"""A fit by L-BFGS, for a field on a large irregular array.

There nearly all N² entries of the covariance differ, which makes a step of Fisher scoring slow.
L-BFGS needs only the cost and its gradient, from the same terms. It does not give the evidence.
"""

import numpy as np

from aps_cli.likelihood.fitting import Fit, FittedRows
from aps_cli.likelihood.model import Model
from aps_cli.likelihood.scoring import score_and_information, scores
from aps_cli.types import Real

SETTLED_STEPS = 10  # The fit stops when this many steps have gained less than one nat.


def fit_by_gradient(model: Model, settled: float = 1.0) -> Fit:
    """Fit a model of one row that has a field."""
    from scipy.optimize import OptimizeResult, minimize

    assert model.field is not None
    snapshots, waves = model.sample.snapshots, model.field.x.shape[1]
    start = model.evaluate()
    blocks = model.changed(field=None).whitened_derivatives(start)
    information = score_and_information(blocks, start.residual, snapshots)[1][0].diagonal()
    # The other parameters are far better determined than the field's, so they get smaller units.
    units = np.r_[np.ones(waves), 1 / np.sqrt(1 + information)]
    costs: list[float] = []

    def cost_and_gradient(scaled: Real) -> tuple[float, Real]:
        moved = model.at(units * scaled[None])
        at = moved.evaluate()
        assert moved.field is not None
        if not np.isfinite(at.cost[0]):
            return np.inf, scaled
        transform = moved.gains.passed_through(at.whitener) if moved.gains else at.whitener
        field_score = snapshots * moved.field.traces(transform.conj().mT @ at.residual @ transform)
        blocks = moved.changed(field=None).whitened_derivatives(at)
        score = np.hstack([field_score, scores(blocks, at.residual, snapshots)])
        return float(at.cost[0] - start.cost[0]), units * (moved.x - score)[0]

    def stop_when_settled(intermediate_result: OptimizeResult) -> None:
        costs.append(intermediate_result.fun)
        if len(costs) > SETTLED_STEPS and costs[-1 - SETTLED_STEPS] - costs[-1] < settled:
            raise StopIteration

    result = minimize(
        cost_and_gradient,
        model.x[0] / units,
        jac=True,
        method="L-BFGS-B",
        callback=stop_when_settled,
        options={"ftol": 0},
    )
    model = model.at(units * result.x[None])
    at, no_system = model.evaluate(), np.zeros((0, 0))
    cost = float(at.cost[0])
    return Fit(
        model, cost, -cost, 0.0, FittedRows(model, no_system[None], at.whitener, at.residual), 0
    )
