"""Our solvers beside SciPy's NNLS and DAQP: one process, one thread, the same problems."""

from functools import partial
from itertools import islice

import daqp
import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from aps_cli.solvers.base import Context
from aps_cli.solvers.haugazeau import Haugazeau, step_tolerance
from aps_cli.solvers.hybrid_nnls import HybridNnls
from benchmarks.common import Case, heading, row, seconds
from tests import literal

ITERATIONS = 500
SCIPY_TRIALS, DAQP_TRIALS = 5, 20  # the peers solve trials one by one, so a few give their rate


class DaqpProx(literal.ScipyProx):
    """Set up once. Each solve updates the linear term and starts from the last active set.

    It may miss each constraint by as much as aps may miss the whole solution.
    """

    def __init__(self, a, m, gamma):
        super().__init__(a, m, gamma)
        size = len(m)
        self.model = daqp.Model()
        bounds = np.full(size, 1e30), np.zeros(size)
        self.model.setup(self.q, np.zeros(size), np.zeros((0, size)), *bounds)
        self.number, self.step = 0, 0.0

    def __call__(self, r, x):
        self.number = self.number % (ITERATIONS - 1) + 1
        self.model.settings = {"primal_tol": max(1e-10, step_tolerance(self.number) * self.step)}
        y = super().__call__(r, x)
        self.step = np.linalg.norm(y - x)
        return y

    def minimise(self, c):
        self.model.update(f=-c)
        y, _, status, _ = self.model.solve()
        if status != 1:
            raise RuntimeError(f"DAQP ended with status {status}")
        return np.array(y)


def run_literal(case, m, prox, trials, iterations=ITERATIONS):
    mean = case.prior.mean
    return np.array(
        [literal.haugazeau(prox, m, mean, r, iterations) for r in case.batch.r[:trials]]
    )


def deviation(estimates, exact):
    return np.max(np.linalg.norm(estimates - exact, axis=-1) / np.linalg.norm(exact, axis=-1))


def haugazeau(figure):
    case = Case(figure, trials=200)
    m = literal.metric(case.prior.spectra, case.prior.relative_alpha)
    scipy_prox, daqp_prox = (
        kind(case.operator.matrix, m, 5) for kind in (literal.ScipyProx, DaqpProx)
    )
    ours, scipy, other = seconds(
        partial(case.solve, Haugazeau()),
        partial(run_literal, case, m, scipy_prox, SCIPY_TRIALS),
        partial(run_literal, case, m, daqp_prox, DAQP_TRIALS),
        repeats=2,
    ) / [200, SCIPY_TRIALS, DAQP_TRIALS]
    exact = run_literal(case, m, scipy_prox, 10, 20)
    by_daqp = run_literal(case, m, DaqpProx(case.operator.matrix, m, 5), 1, 20)
    estimator = Haugazeau().prepare(Context(case.operator, case.prior))
    early = np.stack(list(islice(estimator(case.batch[:10]), 20)), axis=1)
    row(
        figure,
        *(f"{1e3 * time:.0f} ms" for time in (ours, scipy, other)),
        *(f"{time / ours:.1f}×" for time in (scipy, other)),
        f"{deviation(early, exact):.0e}",
        f"{deviation(by_daqp, exact[:1]):.0e}",
    )


def nnls_1(figure):
    case = Case(figure, trials=200)

    def with_scipy():
        m = literal.metric(case.prior.spectra, case.prior.relative_alpha)
        prox = literal.ScipyProx(case.operator.matrix, m, 5e4 / 2)
        return np.array([prox(r, case.prior.mean) for r in case.batch.r])

    with_aps = partial(case.solve, HybridNnls(mu=5e4))
    ours, scipy = seconds(with_aps, with_scipy, repeats=5)
    cells = (f"{1e3 * ours:.0f} ms", f"{1e3 * scipy:.0f} ms", f"{scipy / ours:.1f}×")
    row(figure, *cells, f"{deviation(with_aps(), with_scipy()):.0e}")


def main():
    print("\nBLAS kernel:", threadpool_info()[0]["architecture"])
    figures = ("fig1", "fig2", "fig3")
    heading(
        *("Haugazeau, per trial", "aps", "SciPy", "DAQP", "against SciPy", "against DAQP"),
        *("aps off by", "DAQP off by"),
    )
    for figure in figures:
        haugazeau(figure)
    heading("NNLS-1, 200 trials", "aps", "SciPy", "against SciPy", "off by")
    for figure in figures:
        nnls_1(figure)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
