import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.conftest import rows

ROOT = Path(__file__).parents[2]


DATA = ("py.typed", "model/scenes/cdl.csv", "configs/channels/street-test.npz")
# An ignored error that does not occur is an error too, so both mistakes must be caught.
SCRIPT = """
import numpy as np
import aps_cli

result: aps_cli.Result = aps_cli.run({"trials": 3}, jobs=1)
result.plot().savefig("mse.png")
print(result.compare("EAPM")["ratio"], aps_cli.load("results/fig2").mse)
power: float = aps_cli.estimate(np.eye(4), spacing=0.4, sector=(-60, 60)).power.sum()
aps_cli.estimate("r.npy", spaceing=0.4)  # type: ignore[call-arg]
one, stack = aps_cli.estimate("r.npy"), aps_cli.estimate(["a.npy", "b.npy"], window="50ms")
azimuth: float = one.paths[0].azimuth_deg + stack.paths[3][0].azimuth_deg
noise: float = one.noise_variance + stack.noise_variance[3] + stack.misfit.mean()
print(one.peaks_deg[0], one.array_error and one.array_error.phase_deg)
print(one.paths[0].azimuth_degree)  # type: ignore[attr-defined]
print(stack.paths[3][0].pwer)  # type: ignore[attr-defined]
aps_cli.run("fig1", jobs="two")  # type: ignore[arg-type]
"""


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "aps_cli", "--help")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "matplotlib", "torch"}


@pytest.fixture
def installed(tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path), cwd=ROOT)
    (wheel,) = tmp_path.glob("aps_estimation-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
    return {"env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}


def test_the_wheel_runs_its_bundled_scenarios(installed, tmp_path):
    origin = python("-c", "import aps_cli; print(aps_cli.__file__)", **installed).stdout
    assert origin.startswith(str(tmp_path))
    printed = python("-m", "aps_cli", "example", "fig2", **installed).stdout
    assert printed == (ROOT / "configs/fig2.yaml").read_text(encoding="utf-8")
    assert "16 antennas" in python("-m", "aps_cli", "example", "covariance", **installed).stdout
    python("-m", "aps_cli", "run", "fig2", "--set", "iterations=2", "--jobs", "1", **installed)
    assert len(rows("results/fig2/mse.csv")) == 8
    assert all(Path("site/aps_cli", each).exists() for each in DATA)


@pytest.mark.long
def test_a_script_passes_mypy_against_the_wheel(installed):
    Path("script.py").write_text(SCRIPT)
    python("-m", "mypy", "--strict", "script.py", **installed)
