import json
from pathlib import Path

import numpy as np
import pytest

import aps_cli
from tests import scenes
from tests.conftest import SMALL, aps, rows, tables
from tests.processes import LAB_RUN, LAB_TOOLS, write_lab

HEAD = "import numpy as np\nimport aps_cli\n\n@aps_cli.solver('mine')\n"
LEAST_NORM = "def f(p, gain=1.0):\n    return gain * np.linalg.pinv(p.A) @ p.r\n"
RUN = "run s.yaml --plugin p.py"


@pytest.fixture(autouse=True)
def scenario(private_folder):
    Path("s.yaml").write_text(SMALL + "methods: {theirs: {solver: min-norm}, mine: {solver: mine}}")
    Path("p.py").write_text(HEAD + LEAST_NORM)


def errors(method):
    return [float(row["nmse"]) for row in rows("results/s/trials.csv") if row["method"] == method]


def test_a_function_runs_in_workers_and_in_estimate():
    aps(RUN, "--jobs 2")
    assert errors("mine") == pytest.approx(errors("theirs"))
    assert "gain = 1" in aps("methods --plugin p.py")
    assert "Did you mean 'gain'?" in aps(RUN, "--set methods.mine.gian=2", status=2)
    np.save("r.npy", scenes.measured())
    aps("estimate r.npy --plugin p.py --method mine --set gain=2 --out mine.npy")
    direct = aps_cli.estimate("r.npy", method=lambda p: np.linalg.pinv(p.A) @ p.r).power
    np.testing.assert_allclose(np.load("mine.npy"), 2 * direct)


def test_a_generator_gives_a_curve_that_holds_its_last_iterate():
    body = "def f(p):\n    yield 0 * p.A[0]\n    yield np.linalg.pinv(p.A) @ p.r\n"
    Path("p.py").write_text(HEAD + body)
    aps(RUN)
    curve = [float(row["mse"]) for row in rows("results/s/mse.csv") if row["method"] == "mine"]
    assert curve == pytest.approx([1] + [np.mean(errors("theirs"))] * 4)


def test_a_scenario_alone_runs_no_code():
    assert "--plugin" in aps("run s.yaml", status=2)
    assert "unknown solver" in aps("run s.yaml --set methods.mine.solver=p.py", status=2)


def test_an_installed_package_adds_a_solver(monkeypatch, tmp_path):
    Path("lab_solvers.py").write_text("import numpy as np\n" + LEAST_NORM)
    info = Path("lab_solvers-1.0.dist-info")
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-solvers\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[aps.solvers]\nmine = lab_solvers:f\nbad = absent:f\n")
    monkeypatch.syspath_prepend(tmp_path)
    aps("run s.yaml --jobs 2")
    assert errors("mine") == pytest.approx(errors("theirs"))
    assert "'bad': It failed while loading" in aps("methods")


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("raise KeyError('oops')", "KeyError: 'oops' (p.py, line 7)"),
        ("raise SystemExit(0)", "SystemExit"),
        ("return p.A[0] * np.nan", "NaN"),
        ("return p.r", "40 real numbers"),
        ("p.r[0] = 0", "read-only"),
    ],
)
def test_a_failure_is_reported_with_its_trial_and_not_averaged(statement, message):
    Path("p.py").write_text(f"{HEAD}def f(p):\n  if p.r[0] > 1:\n    {statement}\n  return p.A[0]")
    output = aps(RUN, status=1)
    failed = np.flatnonzero(np.isnan(errors("mine"))).tolist()
    assert 0 < len(failed) < 12
    assert f"mine failed on {len(failed)} of 12 trials" in output
    assert f"trial {failed[0]}: " in output
    assert message in output
    assert {row["method"] for row in rows("results/s/mse.csv")} == {"theirs"}
    assert [
        f["trial"] for f in json.loads(Path("results/s/run.json").read_text())["failures"]
    ] == failed


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(:", "Line 1 is not valid Python"),
        ("import absent_module", "absent_module"),
        ("def f(p): pass", "@aps_cli.solver"),
        (HEAD.replace("mine", "eapm") + LEAST_NORM, "already a solver named 'eapm'"),
        (HEAD + "def f(): pass", "first argument"),
    ],
)
def test_a_broken_plugin_is_refused(source, message):
    Path("p.py").write_text(source)
    assert message in aps(RUN, status=2)


def test_a_changed_plugin_is_never_served_stale_work():
    aps(RUN)
    Path("p.py").write_text(HEAD + LEAST_NORM.replace("gain *", "0.5 * gain *"))
    assert "reused stored trials: theirs 12 of 12." in aps(RUN)
    aps(RUN, "--out fresh")
    assert tables(Path("results/s")) == tables(Path("fresh/s"))


def test_a_changed_module_that_two_plugins_share_is_noticed():
    Path("shared_helper.py").write_text("GAIN = 1\n")
    for file, name in (("first.py", "other"), ("p.py", "mine")):
        Path(file).write_text("import shared_helper\n" + HEAD.replace("mine", name) + LEAST_NORM)
    run = "run s.yaml --plugin first.py --plugin p.py"
    aps(run)
    assert "mine 12 of 12" in aps(run)
    Path("shared_helper.py").write_text("GAIN = 20\n")
    assert "reused stored trials: theirs 12 of 12." in aps(run)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_class_is_set_up_once_and_imports_the_module_beside_it(jobs):
    write_lab()
    aps(LAB_RUN, f"--jobs {jobs}")
    assert errors("mine") == pytest.approx(errors("theirs"))
    assert Path("set-ups").read_text() == "x"
    assert "mine 12 of 12" in aps(LAB_RUN)
    Path("lab/tools.py").write_text(LAB_TOOLS.replace("1 *", "0 *"))
    aps(LAB_RUN, f"--jobs {jobs}")
    assert errors("mine") == [1] * 12


@pytest.mark.parametrize(
    "statement",
    [
        "from helpers.gain import GAIN",
        "import importlib; GAIN = importlib.import_module('helpers.gain').GAIN",
        "from wave import GAIN",  # As in Python itself, it hides the standard library's module.
    ],
)
def test_imports_inside_a_function_find_the_modules_beside_the_plugin(statement):
    Path("lab/helpers").mkdir(parents=True)
    Path("lab/numpy").mkdir()  # A plain folder hides nothing.
    Path("lab/p.py").write_text(f"{HEAD}def f(p):\n    {statement}\n    return GAIN * np.ones(40)")
    for gain in (0, 5):
        for name in ("helpers/gain.py", "wave.py"):
            Path("lab", name).write_text(f"GAIN = {gain}")
        aps("run s.yaml --plugin lab/p.py")
        assert (errors("mine") == [1] * 12) == (gain == 0)


@pytest.mark.parametrize("name", ["esprit", "mvdr", "gmm", "file"])
def test_a_plugin_keeps_a_name_that_a_later_release_has_taken(name):
    Path("p.py").write_text(HEAD.replace("mine", name) + LEAST_NORM)
    aps(RUN, f"--set methods.mine.solver={name}")
    assert errors("mine") == pytest.approx(errors("theirs"))
