"""The quadratic model of the likelihood that a step of Fisher scoring minimises."""

import math

import numpy as np
from scipy.linalg import lapack

from aps_cli.solvers.auto.pilot import Pilot
from aps_cli.solvers.span import Span
from aps_cli.types import AnyArray, Complex, Real


def diagonals(matrices: AnyArray) -> AnyArray:
    """A view of those of (H, n, n) contiguous matrices."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


def quadratic_model(span: Span, pilot: Pilot, whitener: Complex) -> tuple[Real, Real]:
    """(U, z) for each of H models: a change c of the coordinates costs ½‖Uc − z‖² − ½‖z‖².

    UᵀU is the Fisher information K |aᴴR⁻¹a|², and Uᵀz is the score.
    """
    inverse = whitener.conj().swapaxes(1, 2) @ whitener
    filtered = inverse @ span.atoms
    overlaps = span.atoms.conj().T @ filtered
    fisher = np.empty((len(inverse), span.rank + 1, span.rank + 1))
    fisher[:, :-1, :-1] = overlaps.real**2 + overlaps.imag**2
    fisher[:, -1, :-1] = fisher[:, :-1, -1] = pilot.noise @ (filtered.real**2 + filtered.imag**2)
    fisher[:, -1, -1] = pilot.noise @ (inverse.real**2 + inverse.imag**2) @ pilot.noise + 1e-30
    score = np.empty(fisher.shape[:2])
    seen = np.vecdot(filtered.mT, (pilot.sample @ filtered).mT)
    score[:, :-1] = (seen - diagonals(overlaps)).real
    excess = np.vecdot(inverse, inverse @ pilot.sample) - diagonals(inverse)
    score[:, -1] = excess.real @ pilot.noise
    # White noise often lies in the span, which leaves the information singular.
    diagonals(fisher)[:] *= 1 + 1e-14 * span.rank
    for row in range(len(fisher)):
        fisher[row] = _cholesky(fisher[row])
        score[row] = lapack.dtrtrs(fisher[row].T, score[row], lower=1)[0]
    return math.sqrt(pilot.snapshots) * fisher, math.sqrt(pilot.snapshots) * score


def _cholesky(matrix: Real) -> Real:
    """The upper factor, of a slightly heavier diagonal if rounding demands it."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=1)
    for jitter in (1e-11, 1e-8, 1e-5) if failed else ():
        factor, failed = lapack.dpotrf(
            matrix + np.diag(jitter * matrix.diagonal()), lower=1, clean=1
        )
        if not failed:
            break
    upper: Real = factor.T
    return upper
