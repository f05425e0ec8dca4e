"""What a user's own solver needs."""

from collections.abc import Callable
from typing import Any, TypeVar

from aps_cli.errors import InputError
from aps_cli.solvers.outputs import Rays
from aps_cli.solvers.problem import Problem, Setup

__all__ = ["Problem", "Rays", "Setup", "solver"]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def solver(name: str) -> Callable[[_Function], _Function]:
    """Mark a function or a class of a plug-in file as the solver of this name.

    Example: put `@aps_cli.solver("mine")` above `def mine(problem): ...`.
    """
    if not isinstance(name, str):
        raise InputError('Give the solver a name, as in @aps_cli.solver("mine").')

    def mark(function: _Function) -> _Function:
        if isinstance(function, type):
            type.__setattr__(function, "aps_solver_name", name)
        else:
            vars(function)["aps_solver_name"] = name
        return function

    return mark
