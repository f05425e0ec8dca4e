"""A scenario with its overrides and its sweep, expanded into points that are ready to run."""

import copy
import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aps_cli.errors import InputError, about
from aps_cli.experiment.keys import PAPER_METHODS, Method, Scenario, parse_scenario
from aps_cli.experiment.simulation import Simulation, SimulationBuilder
from aps_cli.model.memory import check_memory
from aps_cli.settings import validated
from aps_cli.solvers.table import SolverTable

MAX_POINTS = 1000

Coordinates = tuple[tuple[str, str], ...]
"""Where a point lies in a sweep: (key, value as text) pairs, or none without a sweep."""


@dataclass(frozen=True)
class Point:
    coordinates: Coordinates
    scenario: Scenario
    methods: list[Method]
    simulation: Simulation


@dataclass(frozen=True)
class Experiment:
    name: str
    sweep: dict[str, list[Any]]
    points: list[Point]

    @property
    def title(self) -> str:
        return self.points[0].scenario.title

    def resolved(self) -> dict[str, Any]:
        """A scenario with every default filled in, which runs the same experiment."""
        first = self.points[0]
        resolved = first.scenario.model_dump(mode="json", exclude={"methods", "sweep"})
        resolved["methods"] = {
            method.label: {"solver": method.name} | dict(method.solver) for method in first.methods
        }
        return resolved | {"sweep": self.sweep}


def describe(coordinates: Coordinates) -> str:
    return ", ".join(f"{key} = {value}" for key, value in coordinates)


def qualified(label: str, coordinates: Coordinates) -> str:
    return f"{label} ({describe(coordinates)})" if coordinates else label


def build_experiment(
    name: str,
    data: dict[str, Any],
    overrides: Mapping[str, Any],
    table: SolverTable,
    folder: Path,
) -> Experiment:
    """Validate every point, so that nothing is refused once work has begun."""
    data = {"methods": PAPER_METHODS} | data
    for key, value in overrides.items():
        data = _with_value(data, key, value)
        if isinstance(data.get("sweep"), dict):
            data["sweep"] = {swept: each for swept, each in data["sweep"].items() if swept != key}
    sweep = _parse_sweep(validated(Scenario, {"sweep": data.get("sweep", {})}).sweep)
    builder = SimulationBuilder(folder)
    points = []
    for values in itertools.product(*sweep.values()):
        varied = data
        for key, value in zip(sweep, values, strict=True):
            varied = _with_value(varied, key, value)
        scenario, methods = parse_scenario(varied, table)
        coordinates = tuple(zip(sweep, map(_as_text, values), strict=True))
        points.append(Point(coordinates, scenario, methods, builder.build(scenario)))
        for method in methods:
            with about(f"methods.{method.label}"):
                method.solver.check_usable(points[-1].simulation.operator.array)
    _check_size(points)
    return Experiment(name, sweep, points)


def _with_value(data: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy with a dotted key set, or removed if the value is None."""
    data = copy.copy(data)
    # Labels may hold dots themselves, so the keys that exist are matched first.
    known = [name for name in data if key == name or key.startswith(f"{name}.")]
    head = max(known, key=len, default=key.partition(".")[0])
    rest = key[len(head) + 1 :]
    inner = data.get(head)
    inner = inner if isinstance(inner, dict) else {}
    if head == "sweep" and rest:
        data[head] = {k: v for k, v in (inner | {rest: value}).items() if v is not None}
    elif rest:
        data[head] = _with_value(inner, rest, value)
    elif value is None and head in data:
        del data[head]
    else:
        data[head] = value
    return data


def _parse_sweep(sweep: dict[str, Any]) -> dict[str, list[Any]]:
    for key, values in sweep.items():
        if not isinstance(values, list) or not values or key.partition(".")[0] == "sweep":
            raise InputError(
                f"sweep.{key}: give a dotted key and a list, as in `array.antennas: [8, 16]`."
            )
        if len({_as_text(value) for value in values}) < len(values):
            raise InputError(f"sweep.{key}: a value stands twice. Remove one.")
    count = math.prod(map(len, sweep.values()))
    if count > MAX_POINTS:
        raise InputError(f"sweep: it has {count} points, and the limit is {MAX_POINTS}. Split it.")
    return sweep


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if callable(value):
        return str(getattr(value, "__name__", value))
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _check_size(points: list[Point]) -> None:
    curves = sum(
        point.scenario.trials * (2 * point.scenario.iterations * method.solver.iterative + 20)
        + 20 * point.scenario.iterations
        for point in points
        for method in point.methods
    )
    for point in points:
        operator, prior = point.simulation.operator, point.scenario.prior
        antennas, size = operator.array.antennas, operator.grid.size
        own = max(m.solver.working_floats(antennas, operator.rows, size) for m in point.methods)
        check_memory(
            {
                "trials or iterations": curves,
                "grid.points or array.antennas": 2 * (operator.rows + 4 * antennas) * size
                + point.simulation.operator.block * 20 * (size + antennas**2),
                "prior.samples or grid.points": 5 * prior.samples * size if prior else 0,
                "grid.points or the methods' sizes": own,
            }
        )
