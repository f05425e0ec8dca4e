"""Each optimiser against its optimality conditions or an independent solution."""

from itertools import islice

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import linprog

from aps_cli.solvers.base import final_iterate
from aps_cli.solvers.table import BUILT_IN
from tests import literal, scenes
from tests.conftest import scene

FEASIBLE = ("array.antennas=5", "measurement.snapshots=exact", "spectra.spread_deg=[40, 60]")


def solve(name, *assignments, iterations=1, **settings):
    context, _, batch = scene("fig1", *assignments)
    estimates = final_iterate(BUILT_IN[name](**settings).prepare(context), batch, iterations)
    return estimates, context.operator.matrix, batch.r


def assert_least_squares(x, a, r):
    assert x.min() >= 0
    assert np.abs(np.minimum(x, (x @ a.T - r) @ a)).max() < 1e-6


@pytest.mark.parametrize("name", ["nnls", "l1"])
def test_noisy_data_are_fitted_as_well_as_possible(name):
    x, a, r = solve(name)
    assert_least_squares(x, a, r)
    assert np.linalg.norm(x @ a.T - r, axis=1).min() > 1e-4  # no spectrum fits them exactly


def test_a_wrong_answer_from_scipy_is_not_passed_on(monkeypatch):
    monkeypatch.setattr(scipy.optimize, "nnls", lambda a, *_, **__: (np.ones(a.shape[1]), 0.0))
    assert_least_squares(*solve("nnls"))


def test_proposition_1():
    """With exact data, feasibility, NNLS and minimum ℓ1 are solved by the same spectra."""
    _, truths, _ = scene("fig1", *FEASIBLE)
    solutions = [truths]
    for name in ("nnls", "l1", "eapm", "douglas-rachford"):
        x, a, r = solve(name, *FEASIBLE, iterations=20_000)
        assert x.min() > -1e-5
        np.testing.assert_allclose(x @ a.T, r, atol=1e-6)
        solutions.append(x)
    least = [linprog(np.ones(180), A_eq=a, b_eq=row).fun for row in r]
    np.testing.assert_allclose(np.abs(solutions).sum(axis=2), [least] * 5, rtol=1e-5)
    assert scenes.nmse(solutions[1], solutions[3]).min() > 0.1  # the set is not one point


def test_min_norm_is_the_pseudoinverse():
    x, a, r = solve("min-norm")
    np.testing.assert_allclose(x, np.linalg.lstsq(a, r.T)[0].T, atol=1e-12)


def test_eapm_matches_the_literal_version():
    context, _, batch = scene()
    ours = np.stack(list(islice(BUILT_IN["eapm"]().prepare(context)(batch), 30)), axis=1)
    theirs = [literal.eapm(context.operator.matrix, r, 30) for r in batch.r]
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize(("mu", "tv"), [(1, 0), (5e4, 0), (5e4, 1), (100, 0.1), (5e4, 1e4)])
@pytest.mark.parametrize("points", [60, 400])
def test_hybrid_nnls_has_no_direction_of_descent(mu, tv, points):
    """x is optimal if it also minimises the problem with its smooth part linearised at x."""
    x, a, r = solve("hybrid-nnls", f"grid.points={points}", mu=mu, tv=tv)
    prior = scene("fig1", f"grid.points={points}")[0].prior
    x, r, m = x[0], r[0], literal.metric(prior.spectra, 0.01)
    gradient = 2 * m @ (x - prior.mean) + 2 * mu * a.T @ (a @ x - r)
    steps, bounds = np.diff(np.eye(points), axis=0), np.eye(points - 1)
    best = linprog(
        np.r_[gradient, np.full(points - 1, tv)],
        A_ub=np.block([[steps, -bounds], [-steps, -bounds]]),
        b_ub=np.zeros(2 * points - 2),
        bounds=(0, 2 * x.max()),
    )
    assert x.min() >= 0
    assert gradient @ x + tv * np.abs(np.diff(x)).sum() - best.fun < 1e-6 * (1 + mu)


@pytest.mark.parametrize("name", ["bartlett", "capon"])
def test_beamformers_are_their_formulas_at_the_measured_power(name):
    x, a, r = solve(name, **({"loading": 1e-12} if name == "capon" else {}))
    covariance = scene("fig1")[2].covariance[0]
    response = scenes.steering(scenes.line(), scenes.ANGLES)
    middle = np.linalg.inv(covariance) if name == "capon" else covariance - 0.1 * np.eye(16)
    scan = np.diag(response.conj().T @ middle @ response).real
    scan = 1 / scan if name == "capon" else scan.clip(0)
    np.testing.assert_allclose(x[0] / x[0].sum(), scan / scan.sum(), atol=1e-10)
    np.testing.assert_allclose(x @ a[0], r[:, 0])
