import os
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.conftest import rows

ROOT = Path(__file__).parents[1]


# An ignored error that does not occur is an error too, so both mistakes must be caught.
SCRIPT = """
import numpy as np
import aps_cli

result: aps_cli.Result = aps_cli.run({"trials": 3}, jobs=1)
result.plot().savefig("mse.png")
print(result.compare("EAPM")["ratio"], aps_cli.load("results/fig2").mse)
power: float = aps_cli.estimate(np.eye(4), spacing=0.4, sector=(-60, 60)).power.sum()
aps_cli.estimate("r.npy", spaceing=0.4)  # type: ignore[call-arg]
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


def test_the_wheel_runs_its_bundled_scenarios(tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path), cwd=ROOT)
    (wheel,) = tmp_path.glob("aps_estimation-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
    installed = {"env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    origin = python("-c", "import aps_cli; print(aps_cli.__file__)", **installed).stdout
    assert origin.startswith(str(tmp_path))
    printed = python("-m", "aps_cli", "example", "fig2", **installed).stdout
    assert printed == (ROOT / "configs/fig2.yaml").read_text(encoding="utf-8")
    assert "16 antennas" in python("-m", "aps_cli", "example", "covariance", **installed).stdout
    python("-m", "aps_cli", "run", "fig2", "--set", "iterations=2", "--jobs", "1", **installed)
    assert len(rows("results/fig2/mse.csv")) == 8
    assert Path("site/aps_cli/py.typed").exists()
    Path("script.py").write_text(SCRIPT)
    cache = f"--cache-dir={ROOT / '.mypy_cache' / 'script'}"
    python("-m", "mypy", "--strict", cache, "script.py", **installed)
