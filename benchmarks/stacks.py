"""Stacks of users through `aps_cli.estimate`, beside SciPy's NNLS in the same run."""

import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits

import aps_cli
from benchmarks.common import Case, heading, row, run_command, seconds
from tests import literal

EXAMPLE = Path(__file__).parents[1] / "configs" / "covariance.csv"
STREET = EXAMPLE.parent / "channels" / "street-test.npz"


def estimate(case, users=None, jobs=1, **options):
    return partial(
        aps_cli.estimate, case.batch.covariance[:users], jobs=jobs, quiet=True, **options
    )


def hundred_users():
    case = Case("fig1", trials=100)
    m, prior = literal.metric(case.prior.spectra, 0.01), case.prior.spectra
    prox = literal.ScipyProx(case.operator.matrix, m, 5)
    street = Case("fig1", f"spectra.file={STREET}", trials=100)
    faulty = Case("fig1", "array.errors={phase_deg: 10, gain_db: 1, fixed: true}", trials=100)
    scipy, haugazeau, *autos = seconds(
        lambda: [literal.haugazeau(prox, m, case.prior.mean, r, 500) for r in case.batch.r[:4]],
        estimate(case, method="haugazeau", prior=prior),
        estimate(case),
        estimate(case, prior=prior),
        estimate(street),
        estimate(faulty),
        repeats=3,
    ) / [4, 100, 100, 100, 100, 100]
    heading("100 users of Fig. 1, per user", "aps", "beside SciPy")
    row("`haugazeau`", f"{1e3 * haugazeau:.0f} ms", f"{scipy / haugazeau:.0f} times as fast")
    kinds = (
        "",
        " with the prior",
        " on ray-traced users of a street",
        " with errors of 10° and 1 dB",
    )
    for kind, time in zip(kinds, autos, strict=True):
        row(f"`auto`{kind}", f"{1e3 * time:.0f} ms", f"{499 * time / scipy:.1f} solves")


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


def stack_seconds(users, jobs=1, repeats=1):
    """The mean time of Haugazeau's method on a stack."""
    warnings.simplefilter("ignore", UserWarning)
    case = Case("fig1", trials=users)
    work = estimate(case, jobs=jobs, method="haugazeau", prior=case.prior.spectra)
    return seconds(*[work] * repeats).mean()


def growth(users=1000):
    # A shared machine's speed drifts, so ten short stacks run at the same time as the long one.
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        few, many = pool.map(stack_seconds, (users, 10 * users), (1, 1), (10, 1))
    alone, shared = (stack_seconds(10 * users, jobs) for jobs in (1, 2))
    heading("`haugazeau` on a stack", "first", "second", "ratio")
    title = f"{users:,} and {10 * users:,} users, side by side"
    row(title, f"{few:.0f} s", f"{many:.0f} s", f"{many / few:.1f}× the time")
    title = f"{10 * users:,} users on one worker, and on two"
    row(title, f"{alone:.0f} s", f"{shared:.0f} s", f"{alone / shared:.2f}× the speed")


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
