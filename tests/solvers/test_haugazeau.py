from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize

from aps_cli.solvers.base import final_iterate
from aps_cli.solvers.haugazeau import Haugazeau, q_coefficients
from tests import literal
from tests.conftest import scene


@pytest.mark.parametrize("figure", ["fig1", "fig2", "fig3"])
def test_twenty_iterates_match_the_literal_version(figure, size):
    context, _, batch = scene(figure, trials=size(3, 10))
    prior = context.prior
    m = literal.metric(prior.spectra, prior.relative_alpha)
    prox = literal.ScipyProx(context.operator.matrix, m, gamma=5)
    theirs = np.stack([literal.haugazeau(prox, m, prior.mean, r, 20) for r in batch.r], axis=1)
    ours = np.array(list(islice(Haugazeau().prepare(context)(batch), 20)))
    assert np.all(np.linalg.norm(ours - theirs, axis=2) <= 1e-7 * np.linalg.norm(theirs, axis=2))


def nearest(point, metric, constraints, bounds=None):
    result = minimize(
        lambda x: (x - point) @ metric @ (x - point),
        point,
        jac=lambda x: 2 * metric @ (x - point),
        method="SLSQP",
        bounds=bounds,
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert result.success
    return result.x


def test_the_limit_solves_the_hierarchical_problem():
    small = ("array.antennas=3", "grid.points=15", "measurement.snapshots=exact")
    context, _, batch = scene("fig1", *small, "spectra.spread_deg=[15, 25]", trials=3)
    a, prior = context.operator.matrix, context.prior
    limits = final_iterate(Haugazeau(gamma=50).prepare(context), batch, 3000)
    for limit, r in zip(limits, batch.r, strict=True):
        fits = {"type": "eq", "fun": lambda x, r=r: a @ x - r, "jac": lambda _: a}
        direct = nearest(prior.mean, literal.metric(prior.spectra, 0.01), fits, [(0, None)] * 15)
        assert np.linalg.norm(limit - direct) < 1e-3 * np.linalg.norm(direct)


@pytest.mark.parametrize(
    "z", [(-1, 0), (-2, 0.5), (-0.1, 1), (0.5, 1)], ids=["collinear", "one", "both", "obtuse"]
)
def test_each_branch_of_q_is_the_projection_onto_two_half_spaces(z):
    x, y, z = np.array([1.0, 0]), np.zeros(2), np.array(z)
    a, b = q_coefficients(*np.array([[(x - y) @ (y - z)], [(x - y) @ (x - y)], [z @ z]]))
    inside = {"type": "ineq", "fun": lambda u: [(y - u) @ (x - y), (z - u) @ (y - z)]}
    np.testing.assert_allclose(
        y + a * (x - y) + b * (z - y), nearest(x, np.eye(2), inside), atol=1e-6
    )
