"""A plug-in file and the uninstalled modules that it imports, as source text.

The text is what runs, here and on every worker, and what names the stored work. Each version is
imported under a package name of its own, so no process can serve an older one.

cloudpickle cannot take this module's place. It sends only the modules that a function refers to
already, so an import inside a function would fail on a worker. And it cannot send a module that
holds a lock or an open file, or tell whether a module has changed.
"""

import ast
import builtins
import hashlib
import importlib
import sys
import sysconfig
import threading
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import FileFinder, ModuleSpec, SourceFileLoader
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

_MAIN = "__plugin__"
_NEVER_SENT = ("aps_cli", "__main__")


class _File(NamedTuple):
    filename: str
    source: str
    is_package: bool


Sources = tuple[tuple[str, _File], ...]


class Code(NamedTuple):
    package: str  # It is the same on every worker, so that instances of its classes can be pickled.
    sources: Sources

    @property
    def digest(self) -> str:
        texts = [(name, file.source) for name, file in self.sources]
        return hashlib.sha256(repr(texts).encode()).hexdigest()


_loaded: dict[Code, ModuleType] = {}
_loading = threading.Lock()  # for the threads of a worker


def load_file(path: Path, source: str) -> tuple[ModuleType, Code]:
    """Run a plug-in. As in `python FILE`, it can import the modules beside it."""
    package = f"aps_plugin_{uuid.uuid4().hex}"
    importer = _Importer(package, {_MAIN: _File(str(path), source, False)}, path.resolve())
    module = importer.main()
    importer.read_the_rest()
    code = Code(package, tuple(sorted(importer.files.items())))
    return _loaded.setdefault(code, module), code


def load_code(code: Code) -> ModuleType:
    with _loading:
        if code not in _loaded:
            _loaded[code] = _Importer(code.package, dict(code.sources)).main()
    return _loaded[code]


class _Importer(MetaPathFinder, Loader):
    def __init__(self, package: str, files: dict[str, _File], plugin: Path | None = None) -> None:
        """Serve these files. With the path of the `plugin`, also read further modules from disk."""
        self.files, self._package, self._plugin = files, package, plugin
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(
            __getattr__=partial(getattr, importlib), import_module=self._import_module
        )

    def main(self) -> ModuleType:
        sys.meta_path.insert(0, self)
        return importlib.import_module(f"{self._package}.{_MAIN}")

    def read_the_rest(self) -> None:
        """Read the modules that are imported only inside functions."""
        scanned: set[str] = set()
        while names := self.files.keys() - scanned:
            scanned |= names
            for name in names:
                with suppress(SyntaxError, ValueError):
                    for top in _imported_names(self.files[name].source):
                        self._read(top)
        self._plugin = None

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        if package != self._package or (rest and rest not in self.files):
            return None
        file = self.files.get(rest, _File("", "", True))
        spec = ModuleSpec(name, self, origin=file.filename)
        spec.has_location = bool(rest)
        if file.is_package:
            spec.submodule_search_locations = [str(Path(file.filename).parent)] if rest else []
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
        if self._plugin and not level:
            self._read(top)
        if top == "importlib" and not level and (name == top or not fromlist):
            __import__(name, globals, locals, fromlist)
            return self._importlib
        if level or top not in self.files:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self._package}.{name}", globals, locals, fromlist or ["__name__"])
        return module if fromlist else sys.modules[f"{self._package}.{top}"]

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        """Stand in for `importlib.import_module`, which does not go through `__import__`."""
        if name.startswith("."):
            return importlib.import_module(name, package)
        return self._import(name, fromlist=["__name__"])

    def _find(self, top: str) -> ModuleSpec | None:
        """Return where a module lies, unless every worker must have it installed anyway."""
        if not self._plugin or top in (*self.files, *sys.builtin_module_names, *_NEVER_SENT):
            return None
        elsewhere = None
        with suppress(ImportError, ValueError):
            elsewhere = find_spec(top)
        # A new finder, because the usual ones remember which files a folder had.
        beside = FileFinder(str(self._plugin.parent), (SourceFileLoader, [".py"])).find_spec(top)
        # Neither a plain folder nor the plug-in itself hides another module of its name.
        if beside and not (elsewhere and beside.origin in (None, str(self._plugin))):
            return beside
        if elsewhere and not _is_installed(_place(elsewhere)):
            return elsewhere
        return None

    def _read(self, top: str) -> None:
        if not (spec := self._find(top)):
            return
        place, folders = _place(spec), spec.submodule_search_locations
        if not (folders or place.suffix == ".py"):
            return
        for path in place.rglob("*.py") if folders else [place]:
            steps = path.relative_to(place.parent).with_suffix("").parts[1:]
            for depth in range(len(steps)):  # folders without __init__.py are packages too
                empty = _File(str(place.joinpath(*steps[:depth], "__init__.py")), "", True)
                self.files.setdefault(".".join([top, *steps[:depth]]), empty)
            is_package = steps[-1:] == ("__init__",)
            name = ".".join([top, *steps[: -1 if is_package else None]])
            self.files[name] = _File(str(path), decode_source(path.read_bytes()), is_package)


def _place(spec: ModuleSpec) -> Path:
    """Return a package's folder, or a module's file."""
    return Path(next(iter(spec.submodule_search_locations or ()), spec.origin or ""))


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
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names |= {str(each.value) for each in node.args[:1] if isinstance(each, ast.Constant)}
    return {name.partition(".")[0] for name in names} - {""}
