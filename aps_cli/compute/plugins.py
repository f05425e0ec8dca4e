"""Users' solvers, from --plugin files and from installed packages."""

import hashlib
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from aps_cli.errors import InputError, about
from aps_cli.formats.files import read_text, reading
from aps_cli.solvers.base import Solver, describe_failure
from aps_cli.solvers.function import solver_class
from aps_cli.solvers.table import BUILT_IN, SolverTable

ENTRY_POINT_GROUP = "aps.solvers"


class _Table(SolverTable):
    """Installed solvers are imported when named, so that a broken one harms no other."""

    def __init__(self) -> None:
        self.loaded = dict(BUILT_IN)
        self.installed = {
            each.name: each for each in metadata.entry_points(group=ENTRY_POINT_GROUP)
        }

    def __getitem__(self, name: str) -> type[Solver]:
        if name not in self.loaded:
            self.loaded[name] = _load_entry_point(self.installed[name])
        return self.loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**self.loaded, **self.installed})

    def __len__(self) -> int:
        return len({**self.loaded, **self.installed})


def solver_table(plugin_files: Sequence[Path] = ()) -> SolverTable:
    table = _Table()
    helpers: list[Path] = []
    for path in dict.fromkeys(plugin_files):
        with reading(path):
            for name, solver in _load_file(path, helpers).items():
                if name in table.loaded:
                    raise InputError(f"There is already a solver named '{name}'. Rename yours.")
                table.loaded[name] = solver
    return table


@dataclass(frozen=True)
class _FileFunction:
    """Travels to workers as source text, so that they need no access to the file."""

    source: str
    filename: str
    attribute: str

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        module, _ = _execute(self.source, self.filename)
        return getattr(module, self.attribute)(*arguments, **settings)


@cache
def _execute(source: str, filename: str) -> tuple[ModuleType, list[Path]]:
    """The module, and the files of the uninstalled modules that it imported."""
    module = ModuleType(f"aps_plugin_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__ = filename
    sys.modules[module.__name__] = module  # dataclasses look their module up
    before = set(sys.modules)
    exec(compile(source, filename, "exec", dont_inherit=True), vars(module))
    imported = [vars(sys.modules[name]).get("__file__") for name in set(sys.modules) - before]
    installed = (sys.prefix, sys.base_prefix)
    return module, [Path(file) for file in imported if file and not file.startswith(installed)]


def _load_file(path: Path, helpers: list[Path]) -> dict[str, type[Solver]]:
    """`helpers` grows from file to file, because only the first import of a module shows."""
    source = read_text(path, limit_mb=10)
    module, imported = _guarded(lambda: _execute(source, str(path)))
    helpers.extend(imported)
    digest = _digest(source, helpers)
    solvers = {
        value.aps_solver_name: solver_class(value, digest, _FileFunction(source, str(path), name))
        for name, value in vars(module).items()
        if callable(value) and isinstance(getattr(value, "aps_solver_name", None), str)
    }
    if not solvers:
        raise InputError('It has no solver. Put @aps_cli.solver("name") above your function.')
    return solvers


def _load_entry_point(entry: metadata.EntryPoint) -> type[Solver]:
    with about(f"The installed solver '{entry.name}'"):
        function = _guarded(entry.load)
        if not callable(function):
            raise InputError(f"{entry.value} is not a function. Correct its entry point.")
    top = Path(sys.modules[entry.module.partition(".")[0]].__file__ or "__init__.py")
    own = Path(sys.modules[entry.module].__file__ or top)
    folder = top.parent if top.is_absolute() else own.parent
    files = list(folder.rglob("*.py")) if top.name == "__init__.py" else [top]
    return solver_class(
        function, _digest(f"{entry.value} {entry.dist and entry.dist.version}", files)
    )


def _guarded(load: Callable[[], Any]) -> Any:
    try:
        return load()
    except SyntaxError as error:
        raise InputError(f"Line {error.lineno} is not valid Python: {error.msg}.") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"It failed while loading. {describe_failure(error)}") from None


def _digest(text: str, files: list[Path]) -> str:
    contents = [path.read_bytes() for path in sorted(files) if path.is_file()]
    return hashlib.sha256(b"\0".join([text.encode(), *contents])).hexdigest()
