"""Parameters that several rows share, such as the gains that all users of one array see.

The log likelihoods of the rows add. Each row's own parameters are integrated out of its quadratic
model, which leaves a score and an information for the shared parameters alone:

    g̃ = g_shared − F_shared,own (I + F_own)⁻¹ (g_own − x_own)
    F̃ = F_shared − F_shared,own (I + F_own)⁻¹ F_own,shared
"""

import numpy as np

from aps_cli.likelihood.model import Model
from aps_cli.likelihood.scoring import score_and_information
from aps_cli.types import Mask, Real


def shared_score_and_information(model: Model, is_shared: Mask) -> tuple[Real, Real]:
    """Return g̃ and F̃, summed over the rows. `is_shared` marks some of the P parameters."""
    at, is_own = model.evaluate(), ~is_shared
    blocks = model.whitened_derivatives(at)
    score, information = score_and_information(blocks, at.residual, model.sample.snapshots)
    own = information[:, is_own][:, :, is_own] + np.eye(int(is_own.sum()))
    coupling = information[:, is_own][:, :, is_shared]
    adaptation = np.linalg.solve(own, coupling)
    score = score[:, is_shared] - np.vecmat((score - model.x)[:, is_own], adaptation)
    information = information[:, is_shared][:, :, is_shared] - coupling.mT @ adaptation
    return score.sum(axis=0), information.sum(axis=0)
