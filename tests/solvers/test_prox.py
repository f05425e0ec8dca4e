import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aps_cli.errors import SolverError
from aps_cli.model.lowrank import ShiftedLowRank
from aps_cli.solvers.prox import Prox
from aps_cli.solvers.qp import batch as qp
from aps_cli.solvers.qp.interior import interior_point
from tests import literal
from tests.conftest import scene


def solve_both(gamma, *assignments):
    context, _, batch = scene("fig1", *assignments, trials=3)
    a, prior = context.operator.matrix, context.prior
    ours = Prox(context.operator, prior.metric, gamma)(batch.r @ a, prior.metric.times(prior.mean))
    theirs = literal.ScipyProx(a, literal.metric(prior.spectra, 0.01), gamma)
    return ours.y, np.array([theirs(r, prior.mean) for r in batch.r])


@pytest.mark.parametrize("gamma", [1e-3, 0.5, 5, 500, 2.5e4, 1e6, 1e8])
@pytest.mark.parametrize("snapshots", ["500", "exact"])
def test_the_prox_matches_remark_3(gamma, snapshots):
    ours, theirs = solve_both(gamma, f"measurement.snapshots={snapshots}")
    allowed = max(2e-10, 1e-13 * gamma)  # both lose digits in proportion to the condition number
    assert np.linalg.norm(ours - theirs) <= allowed * np.linalg.norm(theirs)


@pytest.mark.parametrize(("gamma", "points"), [(5, 600), (5, 607), (2.5e4, 600), (1e8, 600)])
def test_fine_grids_match_too(gamma, points):
    ours, theirs = solve_both(gamma, f"grid.points={points}")
    assert np.linalg.norm(ours - theirs) <= max(2e-10, 1e-13 * gamma) * np.linalg.norm(theirs)


def random_problem(seed, log_condition, size):
    generator = np.random.default_rng(seed)
    basis = np.linalg.qr(generator.standard_normal((size, min(size, 6)))).Q
    excess = 10 ** generator.uniform(0, log_condition, basis.shape[1]) - 1
    return ShiftedLowRank(1.0, basis, excess), generator.standard_normal((3, size))


@given(st.integers(0, 10**6), st.floats(0, 9), st.sampled_from([3, 30, 200]), st.integers(-30, 30))
def test_solutions_are_optimal_from_any_start_at_any_scale(seed, log_condition, size, exponent):
    hessian, c = random_problem(seed, log_condition, size)
    problem = qp.NonnegativeQP(hessian)
    y = problem.solve(c * 10.0**exponent, problem.solve(-c * 10.0**exponent)).y / 10.0**exponent
    gradient = y @ hessian.dense - c
    assert y.min() >= 0
    assert np.abs(np.minimum(y, gradient)).max() <= 1e-8 + 1e-12 * 10**log_condition


@pytest.mark.parametrize("size", [30, 200])
def test_the_interior_point_method_agrees(size):
    hessian, c = random_problem(0, 4, size)
    expected = qp.NonnegativeQP(hessian).solve(c).y[0]
    np.testing.assert_allclose(interior_point(hessian, c[0]).y, expected, atol=1e-6)


def test_an_uncertified_answer_is_an_error(monkeypatch):
    monkeypatch.setattr(qp, "pivot", lambda *_, **__: None)
    hessian, c = random_problem(0, 8, 30)
    with pytest.raises(SolverError, match="No certified solution"):
        qp.NonnegativeQP(hessian).solve(c)


def test_a_stalled_iteration_falls_back_to_pivoting(monkeypatch):
    hessian, c = random_problem(0, 2, 30)
    expected = qp.NonnegativeQP(hessian).solve(c).y
    monkeypatch.setattr(qp.Modulus, "improve", lambda _, y, *__, **___: y)
    np.testing.assert_allclose(qp.NonnegativeQP(hessian).solve(c).y, expected, atol=1e-9)
