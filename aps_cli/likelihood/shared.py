"""Parameters that several rows share, such as the gains that all users of one array see.

The log likelihoods of the rows add. Each row's own parameters are integrated out of its quadratic
model, which leaves a score and an information for the shared parameters alone:

    g̃ = g_shared − F_shared,own (I + F_own)⁻¹ (g_own − x_own)
    F̃ = F_shared − F_shared,own (I + F_own)⁻¹ F_own,shared
"""

from typing import NamedTuple

import numpy as np

from aps_cli.likelihood.fitting import SHORTEST, Effort
from aps_cli.likelihood.model import Evaluation, Model
from aps_cli.likelihood.scoring import score_and_information
from aps_cli.types import Mask, Real


class _Reduced(NamedTuple):
    score: Real  # (S,): g̃, summed over the rows
    information: Real  # (S, S): F̃, summed over the rows
    own_system: Real  # (H, O, O): I + F_own
    own_gradient: Real  # (H, O): g_own − x_own
    adaptation: Real  # (H, O, S): (I + F_own)⁻¹ F_own,shared


def _reduced(model: Model, at: Evaluation, is_shared: Mask) -> _Reduced:
    blocks, is_own = model.whitened_derivatives(at), ~is_shared
    score, information = score_and_information(blocks, at.residual, model.sample.snapshots)
    own = information[:, is_own][:, :, is_own] + np.eye(int(is_own.sum()))
    coupling = information[:, is_own][:, :, is_shared]
    adaptation, gradient = np.linalg.solve(own, coupling), (score - model.x)[:, is_own]
    score = score[:, is_shared] - np.vecmat(gradient, adaptation)
    information = information[:, is_shared][:, :, is_shared] - coupling.mT @ adaptation
    return _Reduced(score.sum(axis=0), information.sum(axis=0), own, gradient, adaptation)


def shared_score_and_information(model: Model, is_shared: Mask) -> tuple[Real, Real]:
    """Return g̃ and F̃, summed over the rows. `is_shared` marks some of the P parameters."""
    reduced = _reduced(model, model.evaluate(), is_shared)
    return reduced.score, reduced.information


class SharedFit(NamedTuple):
    model: Model
    at: Evaluation
    log_evidence: float
    variances: Real  # (H, P): of the posterior. A row's own are given the shared parameters.


def fit_shared(model: Model, is_shared: Mask, effort: Effort) -> SharedFit:
    """Minimise the sum of all rows' costs by Fisher scoring. The shared x are equal in all rows."""

    def cost(model: Model, at: Evaluation) -> float:
        shared = model.x[0, is_shared]  # Their prior counts once, and not in each row.
        return float(at.cost.sum() - (len(at.cost) - 1) * (shared @ shared) / 2)

    at = model.evaluate()
    for number in range(effort.steps + 1):
        reduced = _reduced(model, at, is_shared)
        system = reduced.information + np.eye(len(reduced.score))
        gradient = reduced.score - model.x[0, is_shared]
        own_step = np.linalg.solve(reduced.own_system, reduced.own_gradient[..., None])[..., 0]
        step = np.empty_like(model.x)
        step[:, is_shared] = shared_step = np.linalg.solve(system, gradient)
        step[:, ~is_shared] = own_step - reduced.adaptation @ shared_step
        gain = (gradient @ shared_step + np.sum(reduced.own_gradient * own_step)) / 2
        length = 1.0 if number < effort.steps and gain > effort.tolerance else 0
        while length > SHORTEST:
            moved = model.at(model.stepped(length * step))
            if cost(moved, tried := moved.evaluate()) < cost(model, at):
                model, at = moved, tried
                break
            length /= 2
        else:
            break
    variances = np.empty_like(model.x)
    variances[:, is_shared] = np.linalg.inv(system).diagonal()
    variances[:, ~is_shared] = np.linalg.inv(reduced.own_system).diagonal(axis1=1, axis2=2)
    log_volume = np.linalg.slogdet(system)[1] + np.linalg.slogdet(reduced.own_system)[1].sum()
    return SharedFit(model, at, -cost(model, at) - log_volume / 2, variances.clip(0, 1))
