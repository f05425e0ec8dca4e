"""A plug-in file and the uninstalled modules that it imports, as source text.

The text is what runs, here and on every worker, and what names the stored work. Each version is
imported under a package name of its own, so no process can serve an older one.
"""

import ast
import builtins
import hashlib
import sys
import sysconfig
import uuid
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

_MAIN = "__plugin__"


class _File(NamedTuple):
    filename: str
    source: str
    is_package: bool


Sources = tuple[tuple[str, _File], ...]

_loaded: dict[Sources, ModuleType] = {}


def load_file(path: Path, source: str) -> tuple[ModuleType, Sources]:
    importer = _Importer({_MAIN: _File(str(path), source, False)}, may_read=True)
    module = importer.main()
    importer.read_the_rest()
    sources = tuple(sorted(importer.files.items()))
    return _loaded.setdefault(sources, module), sources


def load_sources(sources: Sources) -> ModuleType:
    if sources not in _loaded:
        _loaded[sources] = _Importer(dict(sources), may_read=False).main()
    return _loaded[sources]


def digest(sources: Sources) -> str:
    texts = [(name, file.source) for name, file in sources]
    return hashlib.sha256(repr(texts).encode()).hexdigest()


class _Importer(MetaPathFinder, Loader):
    def __init__(self, files: dict[str, _File], may_read: bool) -> None:
        self.files, self._may_read = files, may_read
        self._package = f"aps_plugin_{uuid.uuid4().hex}"

    def main(self) -> ModuleType:
        sys.meta_path.insert(0, self)
        return import_module(f"{self._package}.{_MAIN}")

    def read_the_rest(self) -> None:
        """What is imported only inside functions."""
        scanned: set[str] = set()
        while names := self.files.keys() - scanned:
            scanned |= names
            for name in names:
                with suppress(SyntaxError, ValueError):
                    for top in _imported_names(self.files[name].source):
                        self._read(top)
        self._may_read = False

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        if package != self._package or (rest and rest not in self.files):
            return None
        file = self.files.get(rest, _File("", "", True))
        spec = ModuleSpec(name, self, origin=file.filename)
        spec.has_location = bool(rest)
        if file.is_package:
            spec.submodule_search_locations = [str(Path(file.filename).parent)] * bool(rest)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if file := self.files.get(module.__name__.partition(".")[2]):
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
            exec(compile(file.source, file.filename, "exec", dont_inherit=True), vars(module))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        if self._may_read and not level:
            self._read(top)
        if level or top not in self.files:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self._package}.{name}", globals, locals, fromlist or ["__name__"])
        return module if fromlist else sys.modules[f"{self._package}.{top}"]

    def _read(self, top: str) -> None:
        spec = None
        if top not in (*self.files, "aps_cli", "__main__"):
            with suppress(ImportError, ValueError):
                spec = find_spec(top)
        if not spec:
            return
        folders = list(map(Path, spec.submodule_search_locations or ()))
        place = folders[0] if folders else Path(spec.origin or "")
        if _is_installed(place) or not (folders or place.suffix == ".py"):
            return
        for path in place.rglob("*.py") if folders else [place]:
            steps = path.relative_to(place.parent).with_suffix("").parts[1:]
            for depth in range(len(steps)):  # folders without __init__.py are packages too
                empty = _File(str(place.joinpath(*steps[:depth], "__init__.py")), "", True)
                self.files.setdefault(".".join([top, *steps[:depth]]), empty)
            is_package = steps[-1:] == ("__init__",)
            name = ".".join([top, *steps[: -1 if is_package else None]])
            self.files[name] = _File(str(path), decode_source(path.read_bytes()), is_package)


def _is_installed(place: Path) -> bool:
    is_standard = place.is_relative_to(sysconfig.get_path("stdlib"))
    return is_standard or bool({"site-packages", "dist-packages"} & set(place.parts))


def _imported_names(source: str) -> set[str]:
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    return {name.partition(".")[0] for name in names}
