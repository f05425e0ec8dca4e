"""The numerics of the rivals of `auto`, each against something independent."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

import aps_cli
from aps_cli.model.array import AntennaArray
from aps_cli.model.array_grid import grid_for
from aps_cli.model.measurement import Measurements
from aps_cli.model.noise import mirrored_snapshots
from aps_cli.model.operator import Operator
from aps_cli.solvers import gmm
from aps_cli.solvers.base import Context, last_iterate
from aps_cli.solvers.subspace import description_length_count
from aps_cli.solvers.table import BUILT_IN
from tests import scenes
from tests.conftest import scene

LINE = Operator(AntennaArray(scenes.line()), grid_for(AntennaArray(scenes.line(8))))


def answer(method, sample, noise=0.1, count=500, **settings):
    estimator = BUILT_IN[method](**settings).prepare(Context(LINE))
    return last_iterate(estimator, Measurements.of(LINE, sample[None], noise, count), 1)[0]


@pytest.mark.parametrize("method", ["ml", "spice"])
@pytest.mark.parametrize("count", [10, 500])
def test_a_covariance_fit_meets_its_optimality_conditions(method, count):
    signals = scenes.snapshots(scenes.exact_covariance(scenes.spectrum()), count)
    sample = scenes.sample_covariance(signals)
    found = answer(method, sample, count=count)
    rays = found.spectrum.rays
    inverse = np.linalg.inv(
        scenes.waves(scenes.line(), *rays.angles_deg.T, *rays.power.T) + 0.1 * np.eye(16)
    )
    data, weight = sample, inverse
    if method == "spice":
        data, weight = (
            (sample, np.linalg.inv(sample)) if count > 16 else (sample @ sample, np.eye(16))
        )

    def pull(angles):
        """Above one, more power there would lower the cost."""
        a = scenes.steering(scenes.line(), angles)
        return (
            np.diag(a.conj().T @ inverse @ data @ inverse @ a) / np.diag(a.conj().T @ weight @ a)
        ).real

    assert pull(np.linspace(-90, 90, 1000)).max() < 1.01
    np.testing.assert_allclose(pull(rays.angles_deg[:, 0]), 1, atol=0.01)


def test_maximum_entropy_recovers_an_autoregressive_spectrum():
    pole = 0.8 * np.exp(1j * np.pi * np.sin(np.radians(20)))
    found = answer("max-entropy", toeplitz(pole ** np.arange(16)), noise=0).spectrum.density
    sine, cosine = np.sin(np.radians(scenes.ANGLES)), np.cos(np.radians(scenes.ANGLES))
    expected = (1 - 0.8**2) / np.abs(1 - pole * np.exp(-1j * np.pi * sine)) ** 2 * cosine / 2
    assert scenes.nmse(found, expected) < 1e-3


@pytest.mark.parametrize(
    ("positions", "elevations"),
    [
        (scenes.line(8), 0),
        (scenes.line(8)[::-1], 0),
        (scenes.ring(9, 0.8), 0),
        (scenes.panel(3, 4), [10, -20]),
    ],
    ids=["line", "backwards", "ring", "panel"],
)
def test_music_is_exact_on_exact_data(positions, elevations):
    exact = scenes.waves(positions, [-31.3, 12.7], [1, 0.5], elevations) + 0.1 * np.eye(
        len(positions)
    )
    paths = aps_cli.estimate(exact, positions=positions, method="music").paths
    found = [(path.azimuth_deg, path.power) for path in paths]
    np.testing.assert_allclose(found, [(-31.3, 1), (12.7, 0.5)], atol=2e-3)


@pytest.mark.parametrize("sources", [1, 2, 4])
def test_the_description_length_counts_sources(sources):
    signals = scenes.snapshots(scenes.waves(scenes.line(8), 25 * np.arange(sources) - 40, 0.1), 200)
    values = np.linalg.eigvalsh(scenes.sample_covariance(signals))
    assert description_length_count(values, 200) == sources


@pytest.mark.parametrize("count", [20, 300])
def test_the_mirror_image_shows_the_number_of_snapshots(count):
    exact = scenes.exact_covariance(scenes.spectrum())
    samples = [scenes.sample_covariance(scenes.snapshots(exact, count, seed=s)) for s in range(20)]
    assert np.mean([mirrored_snapshots(LINE, s) for s in samples]) == pytest.approx(count, rel=0.1)


@pytest.mark.parametrize(
    ("panel", "directions"),
    [
        ((1, 8), [(-31.3, 0), (12.2, 0), (15.9, 0)]),
        ((4, 5), [(-20.2, 10.1), (35.5, 10.1), (0, -40)]),
    ],
)
def test_esprit_is_exact_without_sampling_error(panel, directions):
    array = AntennaArray.panel(*panel, 0.5)
    array = AntennaArray(np.random.default_rng(0).permutation(array.positions))
    operator = Operator(array, grid_for(array))
    waves = array.responses(np.array(directions, dtype=float))[:, 0]
    covariance = waves.T * [3, 2, 1] @ waves.conj() + 0.1 * np.eye(array.antennas)
    estimator = BUILT_IN["esprit"](sources=3).prepare(Context(operator))
    rays = next(estimator(Measurements.of(operator, covariance[None], 0.1, 500)))[0].spectrum.rays
    order, axes = np.argsort(-rays.power[:, 0]), len(operator.grid.axes)
    np.testing.assert_allclose(rays.angles_deg[order], np.array(directions)[:, :axes], atol=1e-6)
    np.testing.assert_allclose(rays.power[order, 0], [3, 2, 1], rtol=1e-6)


def test_esprit_comes_near_the_cramer_rao_bound_and_refuses_a_ring():
    settings = {"measurement.snr_db": 15, "plot": None}
    settings["methods"] = {"ESPRIT": {"solver": "esprit", "sources": 2}}
    error, bound = aps_cli.run("snr", settings=settings, jobs=1, quiet=True).scores["mean"]
    assert 0.9 * bound < error < 1.2 * bound
    with pytest.raises(aps_cli.InputError, match="Use music or auto"):
        aps_cli.run("ring", settings={"methods": settings["methods"]})


def test_gmm_with_one_component_is_the_linear_estimator_of_least_mean_square_error(monkeypatch):
    for name in ("_WHITE_SHARE", "_BROAD_SHARE"):
        monkeypatch.setattr(gmm, name, 0)
    context, _, _ = scene("fig1", "array.antennas=4", "grid.points=30")
    # In so much noise, the sampling error of r is white, and known in closed form.
    operator, spectra = context.operator, context.prior.spectra
    matrix, covariance = operator.matrix, np.cov(spectra.T, bias=True)
    error = np.diag(1 / operator.multiplicities)  # σ⁴ / K is 1
    r = matrix @ spectra[0]
    gain = covariance @ matrix.T @ np.linalg.inv(matrix @ covariance @ matrix.T + error)
    expected = spectra.mean(axis=0) + gain @ (r - matrix @ spectra.mean(axis=0))
    batch = Measurements.of(operator, operator.expand(r[None]) + 1e4 * np.eye(4), 1e4, 1e8)
    (answer,) = next(gmm.Gmm(components=1).prepare(context)(batch))
    np.testing.assert_allclose(answer.spectrum.diffuse, expected, atol=2e-3)


def test_gmm_gains_from_its_components_and_survives_other_angles():
    def nmse(scenario, components):
        methods = {"gmm": {"solver": "gmm", "components": components}}
        settings = {"trials": 40, "methods": methods}
        return aps_cli.run(scenario, settings=settings, jobs=1, quiet=True).trials["nmse"].mean()

    assert nmse("auto-narrow", 32) < nmse("auto-narrow", 1)
    assert nmse("fig2", 32) < 0.3
