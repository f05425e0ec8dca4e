"""A user's plain function as a solver."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import create_model

from aps_cli.errors import InputError, SolverError
from aps_cli.model.measurement import Measurements
from aps_cli.solvers.base import Context, Estimator, Solver
from aps_cli.types import AnyArray, Complex, Real


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One measurement and its model, as a user's solver sees them. The arrays are read-only."""

    A: Real  # (M, D), with r ≈ A @ spectrum
    r: Real  # (M,), without the noise
    covariance: Complex  # (N, N), noise included
    noise_variance: float
    snapshots: float  # infinite if exact or unknown
    steering: Complex  # (N, D)
    angles_deg: Real  # (D, 1) azimuths, or (D, 2) azimuths and elevations
    dataset: Real | None  # (L, D) past spectra


class UserSolver(Solver):
    batched = False
    prior_use = "optional"

    function: ClassVar[Callable[..., Any]]
    digest: ClassVar[str | None]

    def prepare(self, context: Context) -> Estimator:
        return partial(_iterate, partial(type(self).function, **dict(self)), context)

    def code_digest(self) -> str | None:
        return self.digest


def solver_class(
    function: Callable[..., Any], digest: str | None, stand_in: Callable[..., Any] | None = None
) -> type[Solver]:
    """The parameters after the first become settings. `stand_in` is called in its place."""
    name = getattr(function, "__name__", "solver")
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters:
        raise InputError(f"The solver '{name}' must take the problem as its first argument.")
    fields: dict[str, Any] = {}
    for parameter in parameters[1:]:
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.name.startswith("_") or parameter.name in {"solver", *_RESERVED}:
            raise InputError(f"'{parameter.name}' cannot be a setting of '{name}'. Rename it.")
        default = ... if parameter.default is parameter.empty else parameter.default
        fields[parameter.name] = (_type_of(parameter), default)
    created = create_model(name, __base__=UserSolver, __doc__=function.__doc__ or "", **fields)
    created.function = stand_in or function
    created.digest = digest
    created.iterative = inspect.isgeneratorfunction(function)
    return created


_RESERVED = {*dir(UserSolver), "function", "digest"}


def _type_of(parameter: inspect.Parameter) -> Any:
    for kind in (bool, int, float, str):
        if parameter.annotation in (kind, kind.__name__):
            return kind
    if parameter.annotation is parameter.empty and type(parameter.default) in (int, float):
        return int | float
    return Any


def _iterate(function: Callable[..., Any], context: Context, batch: Measurements) -> Iterator[Real]:
    operator = context.operator
    outputs = [
        function(
            Problem(
                A=_read_only(operator.matrix),
                r=_read_only(batch.r[row]),
                covariance=_read_only(batch.covariance[row]),
                noise_variance=float(batch.noise_variance[row]),
                snapshots=batch.snapshots,
                steering=_read_only(operator.steering),
                angles_deg=np.tile(operator.grid.angles_deg, (operator.grid.polarisations, 1)),
                dataset=_read_only(context.prior.spectra) if context.prior else None,
            )
        )
        for row in range(len(batch))
    ]
    if not inspect.isgenerator(outputs[0]):
        yield _as_spectra(outputs, context)
        return
    latest: list[Any] = [None] * len(batch)
    while True:  # a generator that has finished keeps its last iterate
        latest = [next(output, last) for output, last in zip(outputs, latest, strict=True)]
        yield _as_spectra(latest, context)


def _as_spectra(outputs: list[Any], context: Context) -> Real:
    grid = context.operator.grid
    shapes = [(grid.size,), (2, *grid.shape) if grid.polarisations == 2 else grid.shape]
    arrays = [np.asarray(output) for output in outputs]
    for array in arrays:
        if array.dtype.kind not in "fiub" or array.squeeze().shape not in shapes:
            raise SolverError(
                f"It must give {grid.size} real numbers, not {array.dtype} of shape {array.shape}."
            )
    return np.array([array.ravel() for array in arrays], dtype=float)


def _read_only(array: AnyArray) -> AnyArray:
    view = array.view()
    view.flags.writeable = False
    return view
