"""Time and memory on fine grids and large arrays, and the hot loop's share of the peak."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from aps_cli.solvers.auto.solver import Auto
from aps_cli.solvers.haugazeau import Haugazeau
from aps_cli.solvers.hybrid_nnls import HybridNnls
from aps_cli.solvers.prox import Prox
from aps_cli.solvers.qp.modulus import Modulus
from benchmarks.common import Case, heading, peak_megabytes, row, seconds

SIZES = {
    "64 × 720": ("array.antennas=64", "grid.points=720"),
    "256 × 1,800": ("array.antennas=256", "grid.points=1800"),
    "8 × 8 panel, 60 × 60": ("array.antennas=64", "array.panel=8x8", "grid.points=60x60"),
}


def grid_growth():
    heading("Haugazeau, 50 trials", "180 points", "1,800 points", "ratio")
    cases = [Case("fig1", f"grid.points={points}") for points in (180, 1800)]
    works = [partial(case.solve, Haugazeau()) for case in cases]
    coarse, fine = seconds(*works, repeats=3)
    row("time", f"{coarse:.2f} s", f"{fine:.2f} s", f"{fine / coarse:.1f}×")
    coarse, fine = (peak_megabytes(partial(work, 30)) for work in works)
    row("memory", f"{coarse:.1f} MB", f"{fine:.1f} MB", f"{fine / coarse:.1f}×")


def large_arrays():
    heading(
        "Antennas × points, per estimate", "`haugazeau`, 100 iterations", "`hybrid-nnls`", "`auto`"
    )
    for name, assignments in SIZES.items():
        cells = []
        for solver, trials in ((Haugazeau(), 10), (HybridNnls(), 10), (Auto(), 1)):
            work = partial(Case("fig1", *assignments, trials=trials).solve, solver)
            (time,) = seconds(partial(work, 100)) / trials
            cells.append(f"{time:.2f} s, {peak_megabytes(partial(work, 5)):.0f} MB")
        row(name, *cells)


def hot_loop():
    heading("Modulus iteration, single precision", "reached", "matrix-product peak", "share")
    square = np.ones((1000, 1000), np.float32)
    for name, assignments in ({"16 × 180": ()} | SIZES).items():
        case = Case("fig1", *assignments, trials=1)
        modulus = Modulus(Prox(case.operator, case.prior.metric, 5).problem.hessian)
        gradient = np.random.default_rng(0).standard_normal((case.block, case.operator.grid.size))
        loop = partial(modulus.improve, 0 * gradient, gradient, gradient.clip(None, 0), 100, False)
        operations = np.array([2 * 100 * case.block * modulus.reflect.multiplications, 2 * 1000**3])
        reached, peak = operations / seconds(loop, lambda: square @ square, repeats=7) / 1e9
        row(name, f"{reached:.0f} GFLOP/s", f"{peak:.0f} GFLOP/s", f"{reached / peak:.0%}")


if __name__ == "__main__":
    with threadpool_limits(1):
        grid_growth()
        large_arrays()
        hot_loop()
