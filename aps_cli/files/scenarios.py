"""A scenario file, with the data files that it names."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aps_cli.errors import InputError, about
from aps_cli.experiment.study import Study, build_study
from aps_cli.files.access import read_text, reading
from aps_cli.files.bundled import find_scenario
from aps_cli.files.datasets import read_spectra
from aps_cli.files.positions import read_positions
from aps_cli.files.yaml_text import parse_yaml
from aps_cli.model.grid import Grid
from aps_cli.model.types import Real
from aps_cli.solvers.table import BUILT_IN, SolverTable

MAX_SCENARIO_MB = 1


def load_study(name: str, assignments: Sequence[str] = (), table: SolverTable = BUILT_IN) -> Study:
    """`assignments` are the KEY=VALUE of --set."""
    overrides = parse_assignments(assignments)
    path = find_scenario(name)
    with reading(path):
        data = parse_yaml(read_text(path, MAX_SCENARIO_MB))
        if not isinstance(data, dict | None):
            raise InputError("A scenario holds `key: value` lines. See `aps example fig1`.")
        if not path.stem.strip("."):
            raise InputError("Its name cannot name a result folder. Rename it.")
        return build_study(path.stem, data or {}, overrides, table, _NamedFiles(path.parent))


def parse_assignments(assignments: Sequence[str]) -> list[tuple[str, Any]]:
    pairs = []
    for assignment in assignments:
        key, _, value = (part.strip() for part in assignment.partition("="))
        with about(f"--set {assignment}"):
            if not (key and value):
                raise InputError("give KEY=VALUE, as in trials=20.")
            is_title = key == "title" and value[0] not in "'\""
            pairs.append((key, value if is_title else parse_yaml(value, key)))
    return pairs


@dataclass(frozen=True)
class _NamedFiles:
    folder: Path

    def positions(self, name: str) -> Real:
        return read_positions(self._find(name))

    def spectra(self, name: str, grid: Grid) -> Real:
        return read_spectra(self._find(name), grid)

    def _find(self, name: str) -> Path:
        """Beside the scenario, or else from the working directory."""
        beside = self.folder / name
        return Path(name) if not beside.exists() and Path(name).exists() else beside
