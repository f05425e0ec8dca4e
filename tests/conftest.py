import csv
import os
import pickle
import warnings
from functools import cache
from pathlib import Path

import matplotlib as mpl
import pytest
from click.testing import CliRunner
from hypothesis import settings
from threadpoolctl import threadpool_limits

import aps_cli
from aps_cli.api import running
from aps_cli.commands.main import main
from aps_cli.experiment.scenario_file import load_experiment
from aps_cli.experiment.simulation import Simulation
from aps_cli.formats.yaml_text import parse_assignments
from aps_cli.model.prior import Prior
from aps_cli.model.scenes.settings import SceneSettings
from aps_cli.model.spectrum import densities
from aps_cli.solvers.base import Context

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the commands that tests start
os.environ["MPLCONFIGDIR"] = mpl.get_cachedir()  # or each of them would list the fonts anew
threadpool_limits(1)
settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

SMALL = """\
trials: 12
iterations: 5
array: {antennas: 6}
grid: {points: 40}
prior: {samples: 50}
"""


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="Run the `long` tests, at full size.")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--long"):
        items[:] = [
            item for item in items if item.get_closest_marker("long") or "size" in item.fixturenames
        ]
    else:
        items[:] = [item for item in items if not item.get_closest_marker("long")]


@pytest.fixture
def size(request):
    """Picks the second of two sizes with --long. The assertions are the same."""
    return lambda quick, full: full if request.config.getoption("--long") else quick


@pytest.fixture(autouse=True)
def private_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture(autouse=True)
def pictures_only_when_marked(request, monkeypatch):
    """Drawing takes most of the time of a small run."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr(running, "_pictures", lambda *_: {})


@pytest.fixture(autouse=True, scope="session")
def shared_datasets():
    """Most runs draw the same thousand spectra."""
    draw, drawn = Simulation.dataset, {}

    def dataset(self):
        if not isinstance(self.dataset_source, SceneSettings):
            return draw(self)
        about = self.operator.array, self.operator.grid, self.dataset_source, self.trials.seed
        if (key := pickle.dumps((about, self.dataset_size))) not in drawn:
            drawn[key] = draw(self)
        return drawn[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Simulation, "dataset", dataset)
        yield


def aps(*arguments, status=0):
    """Run a command in this process. Strings are split into words; lists and paths are not."""
    words = []
    for each in arguments:
        words += (
            [str(each)]
            if isinstance(each, Path)
            else each
            if isinstance(each, list)
            else each.split()
        )
    if words[0] in ("run", "tune") and not {"--jobs", "--scheduler"} & set(words):
        words += ["--jobs", "1"]
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def warned(message, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = aps_cli.estimate(data, **options)
    assert [str(each.message) for each in caught] == list(result.warnings)
    assert any(message in each for each in result.warnings), result.warnings
    return result


def rows(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def tables(folder):
    contents = {path.name: path.read_bytes() for path in folder.glob("*.csv")}
    assert {"mse.csv", "trials.csv"} <= contents.keys()
    return contents


@cache
def scene(name="fig1", *assignments, trials=4):
    """The context, true spectra and measurements of a bundled scenario's first trials."""
    (point,) = load_experiment(name, parse_assignments(assignments)).points
    operator = point.simulation.operator
    prior = Prior.of(operator.grid, point.simulation.dataset(), point.scenario.prior.relative_alpha)
    truths, batch = point.simulation.trials.draw(range(trials))
    return Context(operator, prior), densities(truths), batch
