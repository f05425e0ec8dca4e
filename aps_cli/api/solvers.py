"""What a user's own solver needs."""

from collections.abc import Callable
from typing import Any, TypeVar

from aps_cli.errors import InputError
from aps_cli.solvers.function import Problem

__all__ = ["Problem", "solver"]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def solver(name: str) -> Callable[[_Function], _Function]:
    """Marks a function of a plug-in file as the solver of this name."""
    if not isinstance(name, str):
        raise InputError('Give the solver a name, as in @aps_cli.solver("mine").')

    def mark(function: _Function) -> _Function:
        vars(function)["aps_solver_name"] = name
        return function

    return mark
