import inspect
import threading
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
import yaml
from matplotlib.figure import Figure

import aps_cli
from tests import scenes
from tests.conftest import SMALL, aps, rows, tables

SCENARIO = yaml.safe_load(SMALL)
QUICK = {"jobs": 1, "quiet": True}


def least_norm(problem):
    return np.linalg.pinv(problem.A) @ problem.r


def test_it_writes_the_bytes_of_the_command():
    aps("run fig2 --set trials=5 --set iterations=30 --out command")
    result = aps_cli.run("fig2", "python", settings={"trials": 5, "iterations": 30}, **QUICK)
    assert result.folder == Path("python/fig2")
    assert tables(result.folder) == tables(Path("command/fig2"))


def test_without_a_folder_it_leaves_no_file_and_no_trace_in_matplotlib(tmp_path):
    with mpl.rc_context({"lines.linewidth": 9, "font.size": 30}):
        before = dict(dict.items(mpl.rcParams))  # reading the backend would choose one
        figures = [
            aps_cli.run(SCENARIO, **QUICK).plot(),
            aps_cli.estimate(scenes.measured()).plot(),
        ]
        assert all(isinstance(figure, Figure) for figure in figures)
        assert figures[0]._repr_png_().startswith(b"\x89PNG")
        assert dict(dict.items(mpl.rcParams)) == before
    assert len(figures[0].axes[0].lines) == 4
    assert list(tmp_path.iterdir()) == []


def test_a_result_has_the_columns_of_its_files_also_when_loaded():
    scenario = SCENARIO | {"sweep": {"array.antennas": np.array([4, 6])}}
    result = aps_cli.run(scenario, "out", name="mine", **QUICK)
    for each in (result, aps_cli.load("out/mine")):
        for name in ("mse", "trials", "summary"):
            columns, written = getattr(each, name), rows(f"out/mine/{name}.csv")
            assert list(columns) == list(written[0])
            assert columns["method"] == [row["method"] for row in written]
            for column in list(columns)[1:]:
                assert columns[column].tolist() == [float(row[column]) for row in written]
        assert each.conversion == {}
        assert "NNLS-2" in repr(each)
        assert len(repr(each).splitlines()) == 10
    assert result.plot().axes[0].get_xlabel() == "Antennas"
    assert result.plot("mse").axes[0].get_xlabel() == "Iteration"
    Path("printed.csv").write_text(aps("compare out/mine --baseline NNLS-1 --format csv"))
    printed = [float(row["ratio"]) for row in rows("printed.csv")]
    assert result.compare("NNLS-1")["ratio"] == pytest.approx(printed)


def test_a_function_without_a_file_runs_in_workers_and_is_never_served_stale_work():
    def twin(problem, gain):  # local, so that workers need not import this module
        return gain * np.linalg.pinv(problem.A) @ problem.r

    def errors(gain, jobs):
        names = {"np": np, "GAIN": gain}
        exec("def mine(p): return GAIN * np.linalg.pinv(p.A) @ p.r", names)
        methods = {"mine": names["mine"], "twin": {"solver": twin, "gain": gain}}
        result = aps_cli.run(SCENARIO | {"methods": methods}, "out", jobs=jobs, quiet=True)
        own, other = result.trials["nmse"].reshape(2, -1)
        np.testing.assert_allclose(own, other)
        return own

    assert errors(1, jobs=2).mean() < errors(3, jobs=1).mean()


def test_a_failing_function_is_reported_and_the_others_are_returned():
    lock = threading.Lock()
    methods = {"bad": lambda p: 1 / 0, "locked": lambda p: lock and p.A[0], "good": least_norm}
    with pytest.warns(UserWarning) as caught:
        result = aps_cli.run(SCENARIO | {"methods": methods}, **QUICK)
    assert "ZeroDivisionError" in str(caught[0].message)
    assert "cannot be sent to a worker" in str(caught[1].message)
    assert set(result.mse["method"]) == {"good"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: aps_cli.run("fig1", job=1), "Did you mean 'jobs'"),
        (lambda: aps_cli.run({"trails": 3}), "Did you mean 'trials'"),
        (lambda: aps_cli.run(SCENARIO, name="../up"), "cannot name a result folder"),
        (lambda: aps_cli.run(7), "a dictionary"),
        (lambda: aps_cli.load("absent"), "No such file"),
        (lambda: aps_cli.learn(np.eye(3), out="a.npz", sectr=(0, 1)), "Did you mean 'sector'"),
    ],
)
def test_mistakes_get_a_message(call, message):
    with pytest.raises(aps_cli.InputError, match=message):
        call()


def test_every_keyword_shows_in_the_signature_and_the_help():
    for function, keyword in ((aps_cli.run, "fresh"), (aps_cli.convert, "spacing")):
        parameters = inspect.signature(function).parameters
        assert all(each.kind != each.VAR_KEYWORD for each in parameters.values())
        assert keyword in parameters
        assert f"{keyword}: " in function.__doc__
