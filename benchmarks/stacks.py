"""Stacks of users through `aps_cli.estimate`, beside SciPy's NNLS in the same run."""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

import aps_cli
from benchmarks.common import Case, heading, row, run_command, seconds
from tests import literal

EXAMPLE = Path(__file__).parents[1] / "configs" / "covariance.csv"


def estimate(case, users=None, jobs=1, **options):
    return partial(
        aps_cli.estimate, case.batch.covariance[:users], jobs=jobs, quiet=True, **options
    )


def hundred_users():
    case = Case("fig1", trials=100)
    m, prior = literal.metric(case.prior.spectra, 0.01), case.prior.spectra
    prox = literal.ScipyProx(case.operator.matrix, m, 5)
    scipy, haugazeau, auto, with_prior = seconds(
        lambda: [literal.haugazeau(prox, m, case.prior.mean, r, 500) for r in case.batch.r[:4]],
        estimate(case, method="haugazeau", prior=prior),
        estimate(case),
        estimate(case, prior=prior),
        repeats=3,
    ) / [4, 100, 100, 100]
    heading("100 users of Fig. 1, per user", "aps", "beside SciPy")
    row("`haugazeau`", f"{1e3 * haugazeau:.0f} ms", f"{scipy / haugazeau:.0f} times as fast")
    for name, time in (("`auto`", auto), ("`auto` with the prior", with_prior)):
        row(name, f"{1e3 * time:.0f} ms", f"{499 * time / scipy:.1f} solves")


def panel():
    heading("4 × 8 panel, per user", "`auto`", "`nnls`", "ratio")
    for scene in ("panel", "cdl-c"):
        case = Case(
            scene, "array={panel: 4x8}", "methods={a: {solver: auto}}", "prior.samples=2", trials=20
        )
        auto, nnls = (
            seconds(*(estimate(case, panel="4x8", method=m) for m in ("auto", "nnls"))) / 20
        )
        row(f"`{scene}`", f"{1e3 * auto:.0f} ms", f"{1e3 * nnls:.0f} ms", f"{auto / nnls:.1f}×")


def growth():
    case = Case("fig1", trials=10_000)
    sizes = ((1000, 1), (10_000, 1), (10_000, 2))
    works = [estimate(case, *each, method="haugazeau", prior=case.prior.spectra) for each in sizes]
    # The short run stands on both sides of the long one: a machine's speed drifts.
    *around, shared = seconds(works[0], works[0], works[1], works[0], works[0], works[2])
    many = around.pop(2)
    few = sum(around) / len(around)
    heading("`haugazeau` on a stack", "time", "against the row above")
    row("1,000 users, one worker", f"{few:.0f} s", "")
    row("10,000 users, one worker", f"{many:.0f} s", f"{many / few:.1f}× the time")
    row("10,000 users, two workers", f"{shared:.0f} s", f"{many / shared:.2f}× the speed")


def start():
    bare = partial(subprocess.run, [sys.executable, "-c", "import scipy.linalg"], check=True)
    ours, scipy = seconds(partial(run_command, "estimate", EXAMPLE), bare, repeats=10)
    heading("Start", "`aps estimate` on the example", "`import scipy.linalg`", "ratio")
    row("time", f"{ours:.2f} s", f"{scipy:.2f} s", f"{ours / scipy:.1f}×")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with threadpool_limits(1):
        for part in (hundred_users, panel, start, growth):
            if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
                part()
