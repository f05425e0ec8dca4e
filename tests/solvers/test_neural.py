from pathlib import Path

import numpy as np
import pytest

from aps_cli.solvers import neural
from tests.conftest import SMALL, aps, rows, tables

SCENARIO = SMALL + "methods:\n  net: {solver: neural, pairs: 3000, epochs: 30}\n"


@pytest.mark.xdist_group("torch")  # which is slow to import
def test_it_learns_and_is_cached_by_its_settings(monkeypatch):
    pytest.importorskip("torch")
    Path("s.yaml").write_text(SCENARIO + "  mean: {solver: hybrid-nnls, mu: 1e-9}\n")
    aps("run s.yaml")
    nmse = {row["method"]: float(row["mse"]) for row in rows("results/s/mse.csv")}
    assert nmse["net"] < 0.4 * nmse["mean"]
    (stored,) = Path("cache/aps/networks").iterdir()
    with np.load(stored, allow_pickle=False) as weights:
        widths = [len(weights[f"{layer}.bias"]) for layer in range(5)]
    assert widths == [17, 34, 68, 135, 40]

    monkeypatch.setattr(neural.Neural, "_train", lambda *_: pytest.fail("trained again"))
    aps("run s.yaml --out again")
    assert tables(Path("again/s")) == tables(Path("results/s"))
    with pytest.raises(pytest.fail.Exception):
        aps("run s.yaml --set measurement.snapshots=9")


def test_without_pytorch_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setattr(neural, "find_spec", lambda name: None)
    Path("s.yaml").write_text(SCENARIO)
    assert "pip install torch" in aps("run s.yaml", status=2)
