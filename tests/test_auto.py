from pathlib import Path

import numpy as np
import pytest

from aps_cli.solvers.auto import gauss_newton, matrix_free
from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.candidates import SHARP, as_priors
from aps_cli.solvers.auto.errors import Observation, error_model
from aps_cli.solvers.auto.likelihood import Likelihood
from aps_cli.solvers.auto.solver import Auto
from aps_cli.solvers.base import Context, final_iterate
from tests import scenes
from tests.conftest import aps, rows, scene


def final_nmse(name):
    return {row["method"]: float(row["mse"]) for row in rows(Path("results", name, "mse.csv"))}


@pytest.mark.parametrize(
    ("name", "other", "target"),
    [
        ("auto-matched", "Haugazeau", 0.55),
        ("auto-shifted", "EAPM", 0.25),
        ("auto-laplacian", "EAPM", 0.85),
        ("auto-narrow", "EAPM", 0.75),
        ("auto-uniform", "EAPM", 1.05),
        ("auto-noisy", "Haugazeau", 0.4),
        ("auto-8-antennas", "EAPM", 1),
    ],
)
def test_accuracy_on_400_trials(name, other, target):
    unused = "EAPM" if other == "Haugazeau" else "Haugazeau"
    aps(f"run {name} --set methods.{unused}=null")
    nmse = final_nmse(name)
    assert nmse["auto"] <= target * nmse[other]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("auto-64-antennas", "--set trials=10"),
        ("panel", "--set trials=3 --set grid.points=31x31 --set methods.NNLS-1=null"),
    ],
)
def test_it_beats_eapm_on_large_arrays(name, options):
    aps(f"run {name} --set methods.Haugazeau=null {options}")
    nmse = final_nmse(name)
    assert nmse["auto"] < nmse["EAPM"]


def test_a_right_dataset_helps_and_a_wrong_one_does_not_hurt():
    def ratio(figure):
        context, truths, batch = scene(figure, trials=100)
        estimators = [Auto().prepare(each) for each in (context, Context(context.operator))]
        given, without = (
            scenes.nmse(final_iterate(e, batch, 1), truths).mean() for e in estimators
        )
        return given / without

    assert ratio("fig1") < 1
    assert ratio("fig2") < 1.05


@pytest.fixture
def problem():
    context, truths, batch = scene()
    operator = context.operator
    observation = Observation.of(operator, batch[:1])
    powers = truths[0] * operator.grid.weight / batch.r[0, 0]
    errors = error_model(observation, powers, 0)
    basis = CosineBasis(operator.grid, operator.array.resolution_deg)
    priors = as_priors([SHARP], basis, powers, None)
    return observation, errors, Likelihood(observation, errors, powers), basis, priors, powers


def test_the_compressed_likelihood_is_fisher_scoring(problem):
    observation, errors, likelihood, *_ = problem
    design, data = likelihood.compressed
    a = observation.steering
    weighted = np.linalg.solve((errors.vectors * errors.variances) @ errors.vectors.conj().T, a)
    fisher = errors.snapshots * np.abs(a.conj().T @ weighted) ** 2
    linear = errors.snapshots * np.diag(weighted.conj().T @ observation.signal @ weighted).real
    assert len(design) <= 31
    np.testing.assert_allclose(design.T @ design, fisher, atol=1e-9 * fisher.max())
    np.testing.assert_allclose(data @ design, linear, atol=1e-9 * linear.max())


def test_gauss_newton_and_lbfgs_find_the_same_optimum(problem, monkeypatch):
    *_, likelihood, basis, priors, powers = problem
    monkeypatch.setattr(matrix_free, "_SETTLED", 1e-4)
    fits = [module.fit(likelihood, basis, priors, powers) for module in (gauss_newton, matrix_free)]
    assert scenes.nmse(fits[0].powers, fits[1].powers) < 1e-4
