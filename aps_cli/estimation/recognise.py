"""Tells covariances from snapshots, and finds the axis that holds the antennas."""

import math
from dataclasses import dataclass

import numpy as np

from aps_cli.errors import InputError
from aps_cli.estimation.report import Report
from aps_cli.options import Options
from aps_cli.settings import MAX_ANTENNAS
from aps_cli.types import AnyArray, Complex

_HERMITIAN = 2e-3  # relative asymmetry that rounding to a few digits can cause


@dataclass(frozen=True)
class Recording:
    covariances: Complex  # (users, N, N)
    snapshots: float  # infinite if unknown
    user_axis: int | None = None  # in the input, if that was a stack


def recognise(
    values: AnyArray, options: Options, antennas: int | None, report: Report
) -> Recording:
    """`antennas` is the size of the array, if the options fix it."""
    if values.dtype.kind not in "iufc" or values.size < 2:
        raise InputError("It holds no matrix of numbers. Give a covariance or snapshots.")
    if float(np.abs(values[np.isfinite(values)]).max(initial=0)) > 1e60:
        raise InputError("It holds numbers beyond 1e60. Check the file, or scale them down.")
    if not holds_covariances(values):  # a stack of one user stays a stack
        values = np.squeeze(values)
    if values.ndim == 3:
        return _stack(values, options, report)
    if options.layout in ("users-first", "users-last") or values.ndim > 2:
        raise InputError(f"Its shape {values.shape} is no stack. Give users × N × N covariances.")
    if values.ndim == 1:
        if antennas != len(values):
            raise InputError(
                f"It holds one list of {len(values)} numbers. Give a covariance matrix or "
                f"snapshots, or --antennas {len(values)} if this is a single snapshot."
            )
        return _from_snapshots(values[:, None], "one snapshot", options, report)

    rows, columns = values.shape
    if options.layout == "covariance" or (not options.layout and _is_hermitian(values)):
        if rows != columns:
            raise InputError(f"A covariance is square, not {rows} × {columns}. Change --layout.")
        if not _is_hermitian(values):
            report.warn("The covariance is not Hermitian, so its Hermitian part is used.")
        report.notes.append(f"Read a {rows} × {rows} covariance.")
        return Recording(values[None].astype(complex), options.snapshots or math.inf)
    if _antennas_are_rows(values, options, antennas, report):
        return _from_snapshots(values, "antennas in rows", options, report)
    return _from_snapshots(values.T, "antennas in columns", options, report)


def _is_hermitian(matrices: AnyArray) -> bool:
    if matrices.shape[-1] != matrices.shape[-2] or matrices.shape[-1] < 2:
        return False
    finite = np.isfinite(matrices)
    known = np.where(finite & finite.swapaxes(-1, -2), matrices, 0).astype(complex)
    asymmetry = np.linalg.matrix_norm(known - known.conj().swapaxes(-1, -2))
    return bool(np.all(asymmetry <= _HERMITIAN * np.linalg.matrix_norm(known)))


def _stack_axes(values: AnyArray) -> list[int]:
    """The axes along which the slices are covariances."""
    return [axis for axis in (0, 2) if _is_hermitian(np.moveaxis(values, axis, 0))]


def holds_covariances(values: AnyArray) -> bool:
    return bool(_stack_axes(values)) if values.ndim == 3 else False


def _stack(values: AnyArray, options: Options, report: Report) -> Recording:
    axes = _stack_axes(values)
    if options.layout in ("users-first", "users-last"):
        axes = [axis for axis in axes if (axis == 0) == (options.layout == "users-first")]
    if not axes:
        raise InputError(
            f"Its shape {values.shape} is no stack of Hermitian matrices. Give users × N × N or "
            "N × N × users covariances, or one user's snapshots."
        )
    if len(axes) == 2 and not np.array_equal(values, np.moveaxis(values, 2, 0)):
        raise InputError(
            "Either end could count the users. Give --layout users-first or users-last."
        )
    covariances = np.moveaxis(values, axes[0], 0).astype(complex)
    users, size, _ = covariances.shape
    report.notes.append(
        f"Read a stack of {users} covariances of {size} × {size}, with users (counted from 0) "
        f"on the {'last' if axes[0] else 'first'} axis."
    )
    return Recording(covariances, options.snapshots or math.inf, axes[0])


def _antennas_are_rows(
    values: AnyArray, options: Options, antennas: int | None, report: Report
) -> bool:
    rows, columns = map(int, values.shape)
    short, long = sorted((rows, columns))
    if options.layout:
        return bool(options.layout == "antenna-rows")
    if rows == columns:
        raise InputError(
            f"This {rows} × {rows} matrix is not Hermitian, so it is no clean covariance. Say what "
            "it is: --layout antenna-rows or antenna-columns for snapshots, or --layout covariance."
        )
    corners = (values[:short, :short], values[-short:, -short:])
    if any(corner.any() and _is_hermitian(corner) for corner in corners):
        raise InputError(
            f"This {rows} × {columns} matrix looks like a covariance that is truncated or has an "
            "extra row or column. Repair it, or give --layout if it holds snapshots."
        )
    if antennas:
        if antennas not in values.shape:
            raise InputError(
                f"The array has {antennas} antennas, but the data are {rows} × {columns}. "
                "Correct --antennas, --panel or --positions."
            )
        return rows == antennas
    if options.snapshots in values.shape:
        return bool(columns == options.snapshots)
    if long <= max(4 * short, 64):
        report.warn(
            f"The shorter axis is taken for {short} antennas. If there are {long} antennas and "
            f"fewer snapshots, give --antennas {long}."
        )
    return rows == short


def _from_snapshots(values: AnyArray, layout: str, options: Options, report: Report) -> Recording:
    antennas, count = values.shape
    if antennas > MAX_ANTENNAS:
        raise InputError(f"It has {antennas} antennas, above the limit of {MAX_ANTENNAS}.")
    if options.snapshots and options.snapshots != count:
        raise InputError(f"It holds {count} snapshots, not {options.snapshots}. Omit --snapshots.")
    report.notes.append(f"Read {count} snapshots of {antennas} antennas ({layout}).")
    finite = np.isfinite(values)
    alive = np.count_nonzero(finite, axis=1) > 0
    complete = finite[alive].all(axis=0) & alive.any()
    if not complete.any():
        raise InputError("Every snapshot holds NaN or infinity. Check how the file was made.")
    if not complete.all():
        report.warn(f"Dropped {count - complete.sum()} of {count} snapshots with NaN or infinity.")
    kept = np.where(alive[:, None], values[:, complete], 0).astype(complex)
    return Recording((kept @ kept.conj().T)[None] / kept.shape[1], kept.shape[1])
