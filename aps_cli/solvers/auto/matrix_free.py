"""One fit for large irregular arrays, whose N² distinct entries make Fisher scoring slow.

L-BFGS needs only products with the steering matrix. It yields no evidence, so it serves one
hypothesis, and the rays keep the pilot's angles.
"""

import numpy as np

from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.pilot import Pilot, misfit, whitener_of
from aps_cli.solvers.auto.priors import Priors
from aps_cli.solvers.auto.ray_terms import Placed
from aps_cli.solvers.auto.scoring import Fit
from aps_cli.types import Real

_MOST_STEPS = 3000
_SETTLED = 1.0  # nats gained in ten steps
_PRICE = 0.17  # nats for each entry of the matrix, if the signal took all the power
_RAY_UNIT = 0.3  # of log power: it scales the rays' steps like the field's


def fit(
    operator: Operator, basis: CosineBasis, pilot: Pilot, prior: Priors, rays: Rays, start: Real
) -> Fit:
    from scipy.optimize import OptimizeResult, minimize

    (deviations,), whitener, cells = prior.deviations, pilot.whitener, operator.grid.size
    responses = operator.array.responses(rays.angles_deg).reshape(-1, len(whitener))
    # Whitened first, so that single precision is enough.
    atoms = (whitener @ np.c_[operator.steering, responses.T]).astype(np.complex64)
    conjugate = atoms.conj()
    sample = whitener @ pilot.sample @ whitener.conj().T
    # The signal may then take the place of noise on the diagonal.
    signal, trades = float(pilot.rays.power.sum()), pilot.may_hide_a_sky
    # A brighter field can follow more of the sampling errors, which evidence would charge it for.
    price = trades * _PRICE * whitener.size
    white = whitener @ whitener.conj().T
    noise = whitener * (pilot.noise + pilot.trust.loading) @ whitener.conj().T
    costs: list[float] = []

    def powers_and_slopes(point: Real) -> tuple[Real, Real]:
        (powers,), (slopes,) = prior.powers(
            prior.mean + basis.field(deviations * point[: basis.size])
        )
        own = rays.power.ravel() * np.exp(np.minimum(_RAY_UNIT * point[basis.size :], 5))
        return np.r_[powers, own], np.r_[slopes, _RAY_UNIT * own]

    def cost_and_gradient(point: Real) -> tuple[float, Real]:
        powers, slopes = powers_and_slopes(point)
        # Denormal numbers would slow the product a hundredfold.
        single = np.where(powers > 1e-20, powers, 0).astype(np.float32)
        root = whitener_of(
            noise + trades * (signal - powers.sum()) * white + (atoms * single) @ conjugate.T
        )
        if root is None:
            return np.inf, point
        inverse = root.conj().T @ root
        by_model = (inverse - inverse @ sample @ inverse).astype(np.complex64)
        by_power = np.einsum("nd,nd->d", conjugate, by_model @ atoms).real
        by_log = pilot.snapshots * slopes * (by_power - trades * np.vdot(by_model, white).real)
        by_log += price * slopes
        u = point[: basis.size]
        gradient = np.r_[deviations * basis.adjoint(by_log[:cells]) + u, by_log[cells:]]
        return float(
            pilot.snapshots * (misfit(root, sample) - len(sample))
            + u @ u / 2
            + price * powers.sum()
        ), gradient

    def stop_when_settled(intermediate_result: OptimizeResult) -> None:
        costs.append(intermediate_result.fun)
        if len(costs) > 10 and costs[-11] - costs[-1] < _SETTLED:
            raise StopIteration

    (u,) = prior.nearest(basis, start)
    result = minimize(
        cost_and_gradient,
        np.r_[u, np.zeros(rays.power.size)],
        jac=True,
        method="L-BFGS-B",
        callback=stop_when_settled,
        options={"maxiter": _MOST_STEPS, "ftol": 0},
    )
    powers, _ = powers_and_slopes(result.x)
    rays = Rays(rays.angles_deg, powers[cells:].reshape(rays.power.shape))
    noises = np.maximum(pilot.noise + trades * (signal - powers.sum()), 1e-3 * pilot.noise)
    return Fit(powers[:cells], Placed.sharp(rays), noises, 0.0, whitener)
