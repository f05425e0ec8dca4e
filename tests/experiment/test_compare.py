import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from aps_cli.experiment import statistics
from aps_cli.experiment.statistics import compare, mean_interval
from tests.conftest import aps

REPEATS, TRIALS = 2000, 200


def heavy_tailed(kind, generator):
    """(trials, repeats) errors, and their true mean."""
    if kind == "lognormal":
        return generator.lognormal(0, 1.2, (TRIALS, REPEATS)), np.exp(1.2**2 / 2)
    outliers = generator.uniform(size=(TRIALS, REPEATS)) < 0.08  # as in Fig. 2
    return generator.exponential(np.where(outliers, 1.5, 0.02)), 0.08 * 1.5 + 0.92 * 0.02


@pytest.mark.parametrize("kind", ["lognormal", "outliers"])
def test_intervals_cover_at_about_their_rate(kind, monkeypatch):
    generator = np.random.default_rng(0)
    errors, mean = heavy_tailed(kind, generator)
    low, high = mean_interval(errors)
    assert 0.925 < np.mean((low <= mean) & (mean <= high)) < 0.97

    others = 0.3 * errors + 0.2 * heavy_tailed(kind, generator)[0]  # paired, at half the mean
    monkeypatch.setattr(statistics, "_RESAMPLES", 100)
    results = [compare(a, b) for a, b in zip(others.T[:1000], errors.T, strict=False)]
    assert 0.925 < np.mean([each.ci_low <= 0.5 <= each.ci_high for each in results]) < 0.97


def test_without_skew_the_interval_is_students():
    samples = np.array([8.0, 9, 10, 11, 12])
    expected = stats.t.interval(0.95, 4, 10, stats.sem(samples))
    assert mean_interval(samples) == pytest.approx(expected)


@pytest.fixture
def trials():
    errors = {"base": [2, 4, 6, 8], "a_b|50%": [1, 2, 3, 4], "broken": [1, "nan", 1, 1]}
    lines = [f"{m},{t},{e},0" for m, values in errors.items() for t, e in enumerate(values)]
    Path("trials.csv").write_text("\n".join(["method,trial,nmse,residual", *lines]))


def test_pairing_removes_what_the_trials_share(trials):
    output = aps("compare . --format csv")
    assert "broken has no nmse in some trials" in output
    _, row = csv.DictReader(line for line in output.splitlines() if "Warning" not in line)
    assert [row[key] for key in ("ratio", "ci_low", "ci_high", "share_won")] == [*["0.5"] * 3, "1"]


@pytest.mark.parametrize(
    ("style", "expected"),
    [("text", "a_b|50%  2.5"), ("markdown", r"| a\_b\|50% |"), ("latex", r"a\_b\textbar{}50\% &")],
)
def test_formats_keep_labels_as_text(trials, style, expected):
    assert expected in aps("compare . --format", style)


def test_a_bad_baseline_is_refused(trials):
    assert "Did you mean 'base'?" in aps("compare . --baseline bsae", status=2)
    assert "another --baseline" in aps("compare . --baseline broken", status=2)
