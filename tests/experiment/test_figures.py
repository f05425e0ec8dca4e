"""The three figures at full size: the stored curves, and the claims of the paper's text."""

import shutil
from pathlib import Path

import pytest

from tests.conftest import aps, rows

REFERENCE = Path(__file__).parents[2] / "results" / "reference"
FIGURES = ("fig1", "fig2", "fig3")

# (mean, standard deviation) of 200-trial means at the last iteration, from 20 runs of an
# independent implementation.
INDEPENDENT = {
    "fig1": [(0.04282, 0.0046), (0.01278, 0.0011), (0.01577, 0.00075), (0.1421, 0.0051)],
    "fig2": [(0.0422, 0.0055), (0.1755, 0.026), (0.1273, 0.019), (1.27, 0.014)],
    "fig3": [(0.0422, 0.0055), (0.07912, 0.011), (0.06267, 0.0088), (1.261, 0.0092)],
}
one_worker = pytest.mark.xdist_group("figures")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("figures")
    aps("run --fresh", *FIGURES, "--out", out)
    return out


def final(folder, figure, column="mse"):
    return {row["method"]: float(row[column]) for row in rows(folder / figure / "mse.csv")}


@one_worker
@pytest.mark.parametrize("figure", FIGURES)
def test_the_stored_curves_hold(folder, figure):
    assert "All 4 curves match" in aps("check", folder / figure, REFERENCE / figure)
    for mean, (expected, deviation) in zip(
        final(folder, figure).values(), INDEPENDENT[figure], strict=True
    ):
        assert abs(mean - expected) < 4 * deviation


@one_worker
def test_in_distribution_the_hybrids_win(folder):
    nmse = final(folder, "fig1")
    assert nmse["EAPM"] < 0.06
    assert max(nmse["Haugazeau"], nmse["NNLS-1"]) < nmse["EAPM"] / 2
    assert 2 / 3 < nmse["Haugazeau"] / nmse["NNLS-1"] < 3 / 2
    assert nmse["NNLS-2"] > 5 * nmse["NNLS-1"]


@one_worker
@pytest.mark.parametrize("hybrid", ["Haugazeau", "NNLS-1"])
def test_shifted_hybrids_degrade_and_a_larger_alpha_moves_them_toward_eapm(folder, hybrid):
    first, second, third = (final(folder, figure) for figure in FIGURES)
    assert 2 * first[hybrid] < second[hybrid] < 0.3
    assert final(folder, "fig2", "median")[hybrid] < 0.03
    assert abs(third[hybrid] - third["EAPM"]) < abs(second[hybrid] - second["EAPM"]) / 2


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Runs into this folder reuse the methods that their change does not touch."""
    return tmp_path_factory.mktemp("changes")


@one_worker
@pytest.mark.parametrize(
    ("change", "caught"),
    [
        ("seed=0", []),
        ("methods.Haugazeau.gamma=5.25", ["Haugazeau"]),
        ("prior.relative_alpha=0.0105", ["Haugazeau", "NNLS-1", "NNLS-2"]),
        ("methods.NNLS-1.mu=5.25e4", ["NNLS-1"]),
        ("methods.NNLS-2.mu=0.95", ["NNLS-2"]),
    ],
)
def test_a_change_of_five_percent_fails_the_regression(shared, change, caught):
    header, *lines = (REFERENCE / "fig1" / "mse.csv").read_text().splitlines()
    early = [line for line in lines if int(line.split(",")[1]) <= 20]
    Path("mse.csv").write_text("\n".join([header, *early]))
    aps(f"run fig1 --set iterations=20 --set {change} --out", shared)
    report = aps("check", shared / "fig1", ".", status=1 if caught else 0)
    assert [line.split(",")[0] for line in report.splitlines() if "iteration" in line] == caught


@pytest.mark.parametrize(
    ("start", "factor", "message"),
    [
        ("Haugazeau,300,", 1.02, None),
        ("Haugazeau,300,", 1.04, "Haugazeau, iteration 300"),
        ("EAPM,7,", 1.00001, "deviation of 1e-05"),
        ("NNLS-1,400,", 1.00001, "NNLS-1, iteration 400"),
        ("EAPM,90,", float("nan"), "EAPM, iteration 90"),
        ("NNLS-2,", None, "NNLS-2: missing"),
        ("EAPM,500,", None, "499 iterations"),
    ],
)
def test_check_names_each_deviation(start, factor, message):
    shutil.copytree(REFERENCE / "fig1", "run")
    lines = []
    for line in Path("run/mse.csv").read_text().splitlines():
        cells = line.split(",")
        if not line.startswith(start):
            lines.append(line)
        elif factor:
            lines.append(",".join([*cells[:2], str(float(cells[2]) * factor), *cells[3:]]))
    Path("run/mse.csv").write_text("\n".join(lines))
    assert (message or "match") in aps("check run", REFERENCE / "fig1", status=int(bool(message)))
