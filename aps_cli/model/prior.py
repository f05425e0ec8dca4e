"""What a dataset of past spectra says: its mean, its covariance C and the metric M_α."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field
from scipy.linalg import eigh

from aps_cli.errors import InputError
from aps_cli.model.grid import Axis, Grid, turn
from aps_cli.model.lowrank import ShiftedLowRank
from aps_cli.model.spectrum import Spectrum, densities
from aps_cli.types import TINY, AnyArray, Real

DEFAULT_RELATIVE_ALPHA = 0.01
_ROUNDING = 1e-6  # A negative power below this share of the peak is only rounding.
RelativeAlpha = Annotated[float, Field(ge=1e-10, le=1e30)]


@dataclass(frozen=True, eq=False)
class Prior:
    """A dataset of (L, D) spectra on a grid, with α as a fraction of ‖C‖₂."""

    grid: Grid
    spectra: Real
    relative_alpha: float = DEFAULT_RELATIVE_ALPHA
    users: Sequence[Spectrum] = ()  # the same spectra, with their rays

    @classmethod
    def of(
        cls, grid: Grid, users: Sequence[Spectrum], relative_alpha: float = DEFAULT_RELATIVE_ALPHA
    ) -> Self:
        return cls(grid, densities(users), relative_alpha, users)

    @cached_property
    def mean(self) -> Real:
        mean: Real = self.spectra.mean(axis=0)
        return mean

    @cached_property
    def metric(self) -> ShiftedLowRank:
        """The metric M_α = (C + αI)⁻¹, scaled to ‖M_α‖₂ = 1."""
        variances, directions = self._principal_components()
        directions = np.ascontiguousarray(directions)
        size = self.grid.size
        if not variances.size:
            return ShiftedLowRank(1.0, directions, variances)
        alpha = self.relative_alpha * variances.max()
        least = variances.min() if len(variances) == size else 0.0
        return ShiftedLowRank(1.0, directions, (least - variances) / (variances + alpha))

    def _principal_components(self) -> tuple[Real, Real]:
        """Return the nonzero eigenvalues of C, up to a factor, and their (D, rank) vectors."""
        centred = self.spectra - self.mean
        wide = len(centred) < self.grid.size
        gram = centred @ centred.T if wide else centred.T @ centred
        variances, vectors = eigh(gram.T, overwrite_a=True)
        del gram
        keep = variances > max(1e-15 * variances[-1], 1e-26 * np.sum(self.mean**2))
        variances, vectors = variances[keep][::-1], vectors[:, keep][:, ::-1]
        return variances, np.linalg.qr(centred.T @ vectors).Q if wide else vectors


def with_unit_power(spectra: Real, grid: Grid) -> Real:
    """Scale each row to total power one, which γ, μ and the prior's mean assume."""
    scaled: Real = spectra / (grid.weight * spectra.sum(axis=1, keepdims=True))
    return scaled


def as_dataset(values: AnyArray, grid: Grid) -> Real:
    """Return spectra on this grid as (L, D) rows of unit power. They may come as columns."""
    if values.imag.any():
        raise InputError(
            "It holds complex numbers, so these are not spectra. "
            "`aps learn` makes a prior from a stack of covariances."
        )
    values = np.squeeze(values.real).astype(float)
    shapes = (grid.shape, (grid.size,))
    if values.shape not in shapes and values.shape[1:] not in shapes:
        if values.shape[:-1] not in shapes:
            raise InputError(
                f"Spectra of shape {values.shape} do not lie on the grid in use ({grid}). "
                "Change the number of points, or make a prior with `aps learn`: it is resampled."
            )
        values = np.moveaxis(values, -1, 0)
    spectra = values.reshape(-1, grid.size)
    for is_bad, fault in (
        (~np.isfinite(spectra).all(axis=1), "holds NaN or infinity. Remove it"),
        (
            spectra.min(axis=1) < -_ROUNDING * spectra.max(axis=1),
            "has negative values. Give linear power, not decibels, clipped at zero",
        ),
        (~spectra.any(axis=1), "is all zeros. Remove it"),
    ):
        if is_bad.any():
            raise InputError(f"Spectrum {is_bad.argmax()} (counted from 0) {fault}.")
    return with_unit_power(spectra.clip(0), grid)


def resample(spectra: Real, source: Grid, target: Grid) -> Real:
    """Move (L, directions) densities to another grid. A spectrum is zero outside its own."""
    if source.axes == target.axes:
        return spectra
    if len(source.axes) != len(target.axes):
        raise InputError(
            f"Its grid ({source}) and the array's ({target}) have different dimensions. "
            "Learn it again for this array."
        )
    moved = spectra.reshape(-1, *source.shape)
    for old, new in zip(source.axes, target.axes, strict=True):
        moved = np.tensordot(moved, _interpolation(old, new), axes=(1, 0))
    return moved.reshape(len(spectra), -1)


def _interpolation(old: Axis, new: Axis) -> Real:
    """Return (old, new) weights that interpolate linearly, or average onto a coarser axis."""
    distance = np.abs(turn(old.angles_deg[:, None] - new.angles_deg))
    weights = (1 - distance / max(old.step_deg, new.step_deg)).clip(0)
    normalised: Real = weights / np.maximum(weights.sum(axis=0), TINY)
    return normalised
