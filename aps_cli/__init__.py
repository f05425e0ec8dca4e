"""Angular power spectrum estimation. `__all__` is the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from aps_cli.errors import InputError, SolverError

if TYPE_CHECKING:
    from aps_cli.api import Estimate, Problem, convert, estimate, learn, solver

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "InputError",
    "Problem",
    "SolverError",
    "convert",
    "estimate",
    "learn",
    "solver",
]


def __getattr__(name: str) -> Any:
    # NumPy and SciPy load on first use, which keeps `aps --help` quick.
    if name in __all__:
        return getattr(import_module("aps_cli.api"), name)
    raise AttributeError(f"module 'aps_cli' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
