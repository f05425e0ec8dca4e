"""Stacks of users through `aps_cli.estimate`, beside SciPy's NNLS in the same run.

    python -m benchmarks.stacks [PART ...] [SITE ...]

A SITE adds the users of the ray list SITE-test.npz.
"""

import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import aps_cli
from benchmarks.common import Case, heading, row, run_command, seconds
from tests import literal

EXAMPLE = Path(__file__).parents[1] / "configs" / "covariance.csv"
STREET = EXAMPLE.parent / "channels" / "street-test.npz"
PARTS = ("lines", "panels", "single", "start", "growth")
SITES = [each for each in sys.argv[1:] if each not in PARTS]
LINE_USERS, PANEL_USERS = 400, 40


def estimate(case, jobs=1, **options):
    covariances = case.batch.covariance
    return partial(aps_cli.estimate, covariances, snapshots=500, jobs=jobs, quiet=True, **options)


def ray_lists():
    """Return the scenario settings for the users of the bundled street, and of each site."""
    files = {"the bundled street": STREET} | {Path(s).name: f"{s}-test.npz" for s in SITES}
    return {name: f"spectra.file={file}" for name, file in files.items()}


def lines():
    case = Case("fig1", trials=LINE_USERS)
    m, prior = literal.metric(case.prior.spectra, 0.01), case.prior.spectra
    prox = literal.ScipyProx(case.operator.matrix, m, 5)
    faults = "array.errors={phase_deg: 10, gain_db: 1, fixed: true}"
    works = {
        "`haugazeau`, Fig. 1": estimate(case, method="haugazeau", prior=prior),
        "`auto`, Fig. 1": estimate(case),
        "`auto`, Fig. 1 with the prior": estimate(case, prior=prior),
        "`auto`, Fig. 1 with errors of 10° and 1 dB": estimate(
            Case("fig1", faults, trials=LINE_USERS)
        ),
    }
    for name, setting in ray_lists().items():
        works[f"`auto`, {name}"] = estimate(Case("fig1", setting, trials=LINE_USERS))

    def peer():  # Each of these 4 users needs 499 solves.
        return [literal.haugazeau(prox, m, case.prior.mean, r, 500) for r in case.batch.r[:4]]

    heading(f"{LINE_USERS} users on 16 antennas, per user", "time", "in SciPy solves")
    for name, work in works.items():
        time, solve = seconds(work, peer, repeats=3) / [LINE_USERS, 4 * 499]
        row(name, f"{1e3 * time:.1f} ms", f"{time / solve:.1f}")


def panels():
    heading(f"{PANEL_USERS} users on a 4 × 8 panel, per user", "`auto`", "`nnls`", "ratio")
    scenes = {"`panel`": ["panel"], "`cdl-c`": ["cdl-c"]}
    scenes |= {name: ["fig1", setting, "grid={}"] for name, setting in ray_lists().items()}
    common = "array={panel: 4x8}", "methods={a: {solver: auto}}", "prior.samples=2"
    for name, scene in scenes.items():
        case = Case(*scene, *common, trials=PANEL_USERS)
        works = [estimate(case, panel="4x8", method=method) for method in ("auto", "nnls")]
        auto, nnls = seconds(*works, repeats=2) / PANEL_USERS
        row(name, f"{1e3 * auto:.0f} ms", f"{1e3 * nnls:.0f} ms", f"{auto / nnls:.2f}×")


def single():
    users = Case("fig1", trials=20).batch.covariance

    def one_at_a_time(method):
        return [aps_cli.estimate(each, method=method, snapshots=500, quiet=True) for each in users]

    auto, nnls = seconds(*(partial(one_at_a_time, m) for m in ("auto", "nnls")), repeats=5) / 20
    heading("One user of Fig. 1", "`auto`", "`nnls`")
    row("a call of `aps_cli.estimate`", f"{1e3 * auto:.0f} ms", f"{1e3 * nnls:.0f} ms")


def write_stack(users, stack, prior):
    case = Case("fig1", trials=users)
    np.save(stack, case.batch.covariance)
    np.save(prior, case.prior.spectra)


def stack_cost(method, users, jobs=1, repeats=1):
    """Return the mean seconds of `aps estimate` on a stack, and its peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        stack, prior = Path(folder, "stack.npy"), Path(folder, "prior.npy")
        # A command inherits the peak memory of its parent, so another process makes the data.
        with ProcessPoolExecutor(1, get_context("spawn")) as writer:
            writer.submit(write_stack, users, stack, prior).result()
        words = ["estimate", stack, "--snapshots", 500, "--method", method, "--jobs", jobs]
        if method == "haugazeau":
            words += ["--prior", prior]
        return np.mean([run_command(*words) for _ in range(repeats)], axis=0)


def growth(users=1000):
    heading("`aps estimate` on a stack", f"{users:,} users", f"{10 * users:,} users", "two workers")
    for method in ("auto", "haugazeau"):
        # A shared machine's speed drifts, so short stacks run at the same time as the long one.
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            costs = pool.map(stack_cost, [method] * 2, (users, 10 * users), (1, 1), (8, 1))
            cells = [f"{time:.0f} s, {megabytes:.0f} MB" for time, megabytes in costs]
        row(f"`{method}`", *cells, f"{stack_cost(method, 10 * users, jobs=2)[0]:.0f} s")


def start():
    bare = partial(subprocess.run, [sys.executable, "-c", "import scipy.linalg"], check=True)
    ours, scipy = seconds(partial(run_command, "estimate", EXAMPLE), bare, repeats=10)
    heading("Start", "`aps estimate` on the example", "`import scipy.linalg`", "ratio")
    row("time", f"{ours:.2f} s", f"{scipy:.2f} s", f"{ours / scipy:.1f}×")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with threadpool_limits(1):
        chosen = [part for part in PARTS if part in sys.argv[1:]]
        for part in chosen or PARTS:
            globals()[part]()
