"""The same fit for large irregular arrays, whose N² distinct entries make Gauss-Newton slow.

L-BFGS needs only products with the steering matrix. It yields no evidence, so it serves one prior.
"""

import numpy as np

from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.likelihood import Likelihood
from aps_cli.solvers.auto.priors import Fits, Priors
from aps_cli.types import Real

_MOST_STEPS = 3000
_SETTLED = 1.0  # nats gained in ten steps


def fit(likelihood: Likelihood, basis: CosineBasis, prior: Priors, start: Real) -> Fits:
    from scipy.optimize import OptimizeResult, minimize

    (deviations,) = prior.deviations
    atoms = likelihood.atoms.astype(np.complex64)
    conjugate = atoms.conj()
    costs: list[float] = []

    def cost_and_gradient(u: Real) -> tuple[float, Real]:
        (powers,), (slopes,) = prior.powers(prior.mean + basis.field(deviations * u))
        # Denormal numbers would slow the product a hundredfold.
        single = np.where(powers > 1e-20, powers, 0).astype(np.float32)
        residual = (atoms * single) @ conjugate.T - likelihood.signal
        by_power = np.einsum("nd,nd->d", conjugate, residual.astype(np.complex64) @ atoms).real
        gradient = deviations * basis.adjoint(slopes * by_power) + u
        return float(np.vdot(residual, residual).real + u @ u) / 2, gradient

    def stop_when_settled(intermediate_result: OptimizeResult) -> None:
        costs.append(intermediate_result.fun)
        if len(costs) > 10 and costs[-11] - costs[-1] < _SETTLED:
            raise StopIteration

    (wanted,) = basis.coefficients(prior.starting_field(start) - prior.mean)
    result = minimize(
        cost_and_gradient,
        deviations * wanted / (deviations**2 + 0.1 / basis.size),  # damped where the prior is tight
        jac=True,
        method="L-BFGS-B",
        callback=stop_when_settled,
        options={"maxiter": _MOST_STEPS},
    )
    powers, _ = prior.powers(prior.mean + basis.field(deviations * result.x))
    return Fits(powers, log_evidence=np.zeros(1), fitted_numbers=np.zeros(1))
