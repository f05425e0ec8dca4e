"""Users' solvers, from --plugin files and from installed packages."""

import hashlib
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aps_cli.errors import InputError, SolverError, about
from aps_cli.formats.files import read_text, reading
from aps_cli.solvers.base import Solver, describe_failure
from aps_cli.solvers.function import solver_class
from aps_cli.solvers.table import BUILT_IN, REPLACEABLE, SolverTable

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "aps.solvers"


class _Table(SolverTable):
    """The table of solvers. An installed one is imported only when named, in case it is broken."""

    def __init__(self) -> None:
        self.loaded = {name: each for name, each in BUILT_IN.items() if name not in REPLACEABLE}

    @cached_property
    def installed(self) -> "dict[str, EntryPoint]":
        from importlib.metadata import entry_points

        return {each.name: each for each in entry_points(group=ENTRY_POINT_GROUP)}

    def __getitem__(self, name: str) -> type[Solver]:
        if name not in self.loaded and name in self.installed:
            self.loaded[name] = _load_entry_point(self.installed[name])
        return self.loaded.get(name) or BUILT_IN[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**BUILT_IN, **self.loaded, **self.installed})

    def __len__(self) -> int:
        return len({**BUILT_IN, **self.loaded, **self.installed})


def solver_table(plugin_files: Sequence[Path] = ()) -> SolverTable:
    table = _Table()
    for path in dict.fromkeys(plugin_files):
        with reading(path):
            for name, solver in _load_file(path).items():
                if name in table.loaded:
                    raise InputError(f"There is already a solver named '{name}'. Rename yours.")
                table.loaded[name] = solver
    return table


@dataclass(frozen=True)
class _FileFunction:
    """A plug-in's function. It travels as source text, so that workers need none of its files."""

    code: Any
    attribute: str

    def __call__(self) -> Any:
        from aps_cli.compute.plugin_code import load_code

        return getattr(load_code(self.code), self.attribute)


def _load_file(path: Path) -> dict[str, type[Solver]]:
    from aps_cli.compute.plugin_code import load_file

    source = read_text(path, limit_mb=10)
    module, code = _guarded(lambda: load_file(path, source))
    solvers = {
        value.aps_solver_name: solver_class(value, code.digest, _FileFunction(code, name))
        for name, value in vars(module).items()
        if _is_marked(value)
    }
    if not solvers:
        raise InputError('It has no solver. Put @aps_cli.solver("name") above your function.')
    return solvers


def _is_marked(value: object) -> bool:
    """Tell whether this is a solver. Subclasses and instances inherit a mark, but are none."""
    if isinstance(value, type):
        return "aps_solver_name" in vars(value)
    is_inherited = hasattr(type(value), "aps_solver_name")
    name = getattr(value, "aps_solver_name", None)
    return callable(value) and isinstance(name, str) and not is_inherited


@dataclass(frozen=True)
class _InstalledFunction:
    """An installed package's function. Each worker imports it, and may have another version."""

    value: str
    digest: str

    def __call__(self) -> Any:
        function, digest = _imported(self.value)
        if digest != self.digest:
            raise SolverError(
                f"A worker has another version of {self.value}. Install the same, and restart it."
            )
        return function


@cache
def _imported(value: str) -> tuple[Any, str]:
    """Return the object, and a digest of its package's files as they were at its import."""
    from importlib.metadata import EntryPoint

    entry = EntryPoint("", value, ENTRY_POINT_GROUP)
    function = entry.load()
    top = Path(sys.modules[entry.module.partition(".")[0]].__file__ or "__init__.py")
    own = Path(sys.modules[entry.module].__file__ or top)
    folder = top.parent if top.is_absolute() else own.parent
    files = folder.rglob("*.py") if top.name == "__init__.py" else [top]
    contents = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in files)
    return function, hashlib.sha256(b"\0".join(contents)).hexdigest()


def _load_entry_point(entry: "EntryPoint") -> type[Solver]:
    with about(f"The installed solver '{entry.name}'"):
        function, digest = _guarded(lambda: _imported(entry.value))
        if not callable(function):
            raise InputError(f"{entry.value} is not a function. Correct its entry point.")
    name = f"{entry.value} {entry.dist and entry.dist.version} {digest}"
    return solver_class(function, name, _InstalledFunction(entry.value, digest))


def _guarded(load: Callable[[], Any]) -> Any:
    try:
        return load()
    except SyntaxError as error:
        raise InputError(f"Line {error.lineno} is not valid Python: {error.msg}.") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"It failed while loading. {describe_failure(error)}") from None
