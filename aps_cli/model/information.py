"""What a sample covariance can tell about lumps: whether they are there, and how exactly.

Both rest on the Fisher information K tr(R⁻¹ ∂R R⁻¹ ∂R), whichever method found the lumps.
"""

from dataclasses import dataclass

import numpy as np

from aps_cli.model.grid import turn
from aps_cli.model.lumps import Lump
from aps_cli.model.operator import Operator
from aps_cli.types import Complex, Real

# Nats beyond the log of the number of beams. Pure noise then passes in about 1 trial of 100.
_SIGNIFICANT = 5.0


@dataclass(frozen=True)
class Errors:
    """Standard errors of one lump."""

    power: float
    centre_deg: Real  # (axes,)
    spread_deg: Real  # zero for a ray


class Information:
    def __init__(
        self, operator: Operator, model: Complex, snapshots: float, is_noise_known: bool
    ) -> None:
        """`model` is the covariance with its noise."""
        self._operator, self._snapshots = operator, snapshots
        self._whitener: Complex = np.linalg.inv(np.linalg.cholesky(model))
        self._noise = [] if is_noise_known else [_packed(self._whitener.T, self._whitener.T)]

    def supported(self, lumps: list[Lump], sample: Complex) -> list[Lump]:
        """Those whose loss the others could not make up for.

        The least needed goes first. It joins a neighbour within one beam, if it has one.
        """
        grid, array = self._operator.grid, self._operator.array
        beams = np.array(array.resolution_deg[: len(grid.axes)])
        threshold = _SIGNIFICANT + self._operator.log_beams
        sample = self._whitener @ sample @ self._whitener.conj().T
        tested = [(lump, *self._removal(lump, sample)) for lump in lumps]
        # What is not listed may still shrink as a whole, as a flat floor does for more noise.
        rest = sum((shape for _, loss, shape in tested if loss <= 1), np.zeros(sample.size))
        tested = [each for each in tested if each[1] > 1]
        while tested:
            kept, losses, shapes = zip(*tested, strict=True)
            rows = np.array([*shapes, rest, *self._noise])
            # How much less the data say once the other powers may change too.
            inflation = _inflation(rows @ rows.T)[: len(kept)]
            weakest = int(np.argmin(losses / inflation))
            if losses[weakest] / inflation[weakest] > threshold:
                break
            lump, _, shape = tested.pop(weakest)
            distances = [
                np.linalg.norm(turn(other.top_deg - lump.top_deg) / beams)
                if len(lump.parts) == 1 or len(other.parts) > 1  # a hill would blur a ray
                else np.inf
                for other, _, _ in tested
            ]
            if min(distances, default=1) < 1:
                other = tested.pop(int(np.array(distances).argmin()))[0]
                both = other.joined(lump) if other.power > lump.power else lump.joined(other)
                tested.append((both, *self._removal(both, sample)))
            else:
                rest = rest + shape
        return [lump for lump, _, _ in tested]

    def _removal(self, lump: Lump, sample: Complex) -> tuple[float, Real]:
        """The log likelihood lost without it, and its whitened covariance."""
        atoms = self._operator.array.responses(lump.parts.angles_deg) @ self._whitener.T
        atoms = (atoms * np.sqrt(lump.parts.power)[..., None]).reshape(-1, len(sample))
        if self._snapshots * np.vdot(atoms, atoms).real ** 2 < 0.1:
            return 0.0, _packed(atoms, atoms)
        if len(atoms) < len(sample):
            vectors, roots, _ = np.linalg.svd(atoms.T, full_matrices=False)
            shares = roots**2
        else:
            shares, vectors = np.linalg.eigh(atoms.T @ atoms.conj())
        shares, seen = shares.clip(0, 1 - 1e-12), np.vecdot(vectors.T, (sample @ vectors).T).real
        loss = self._snapshots * np.sum(np.log1p(-shares) + seen * shares / (1 - shares))
        return float(loss), _packed(atoms, atoms)

    def errors(self, lumps: list[Lump]) -> list[Errors]:
        """With every lump free in power, place and width: for rays, the Cramér-Rao bound."""
        if not lumps:
            return []
        changes = [self._changes(lump) for lump in lumps]
        rows = np.array([*(row for each in changes for row in each), *self._noise])
        ends, axes = np.cumsum([len(each) for each in changes]), len(lumps[0].top_deg)
        # Where the data say nothing, a factor of e and a quarter turn bound the errors.
        vague = np.r_[1, np.full(axes, 90.0**-2), np.ones(axes)]
        known = np.concatenate(
            [*(vague[: len(each)] for each in changes), np.zeros(len(self._noise))]
        )
        fisher = self._snapshots * rows @ rows.T + np.diag(known)
        variances = _inflation(fisher) / fisher.diagonal()
        return [
            Errors(lump.power * own[0], own[1 : 1 + axes], lump.spread_deg * own[-axes:])
            for lump, own in zip(lumps, np.split(np.sqrt(variances), ends), strict=False)
        ]

    def _changes(self, lump: Lump) -> list[Real]:
        """Of the whitened covariance, by its log power, its centre and its log spread."""
        values = self._operator.array.responses_and_slopes(lump.parts.angles_deg) @ self._whitener.T
        atoms, *slopes = (values * np.sqrt(lump.parts.power)[:, None, :, None]).swapaxes(0, 1)
        if len(lump.parts) > 1:
            offsets = lump.offsets_deg.T[..., None, None]
            slopes += [slope * offset for slope, offset in zip(slopes, offsets, strict=True)]
        moves = [_packed(atoms, slope) + _packed(slope, atoms) for slope in slopes]
        return [_packed(atoms, atoms), *moves]


def _packed(left: Complex, right: Complex) -> Real:
    """Σ left · rightᴴ as real numbers, such that Hermitian matrices keep their inner products."""
    size = left.shape[-1]
    product = left.reshape(-1, size).T @ right.reshape(-1, size).conj()
    packed: Real = (product.real + product.imag).ravel()
    return packed


def _inflation(gram: Real) -> Real:
    """By how much each parameter's variance grows because the others are unknown."""
    sizes = np.sqrt(gram.diagonal()) + 1e-150
    inverse = np.linalg.inv(gram / sizes / sizes[:, None] + 1e-11 * np.eye(len(gram)))
    inflation: Real = inverse.diagonal().clip(1)
    return inflation
