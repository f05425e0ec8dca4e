"""The numerics of `auto` and its rivals, each against something independent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz

import aps_cli
from aps_cli.model.array import AntennaArray
from aps_cli.model.measurement import Measurements
from aps_cli.model.noise import mirrored_snapshots
from aps_cli.model.operator import Operator
from aps_cli.model.spectrum import Rays
from aps_cli.solvers.auto import matrix_free, scoring
from aps_cli.solvers.auto.basis import CosineBasis
from aps_cli.solvers.auto.candidates import SHARP, as_priors
from aps_cli.solvers.auto.pilot import fit_pilot
from aps_cli.solvers.auto.quadratic import quadratic_model
from aps_cli.solvers.auto.ray_terms import RayTerms
from aps_cli.solvers.base import Context, last_iterate
from aps_cli.solvers.music import description_length_count
from aps_cli.solvers.span import Span
from aps_cli.solvers.table import BUILT_IN
from tests import scenes

ARRAYS = {
    "line": AntennaArray(scenes.line(8)),
    "ring": AntennaArray(scenes.ring(7, 0.6)),
    "pairs": AntennaArray(scenes.panel(2, 3).repeat(2, axis=0), slants_deg=np.tile([45, -45], 6)),
}
LINE = Operator(AntennaArray(scenes.line()), ARRAYS["line"].grid())
SAMPLE = scenes.measured()


def answer(method, sample, noise=0.1, count=500, **settings):
    estimator = BUILT_IN[method](**settings).prepare(Context(LINE))
    return last_iterate(estimator, Measurements.of(LINE, sample[None], noise, count), 1)[0]


@pytest.fixture(scope="module", params=ARRAYS)
def spanned(request):
    operator = Operator(ARRAYS[request.param], ARRAYS[request.param].grid())
    return operator, Span(operator)


@given(st.floats(-90, 90), st.floats(-90, 90))
def test_the_span_holds_every_direction(spanned, azimuth, elevation):
    operator, span = spanned
    angles = np.array([azimuth, elevation][: len(operator.grid.axes)])
    for response in operator.array.responses(angles):
        found = span.covariance(span.of(response))
        np.testing.assert_allclose(found, np.outer(response, response.conj()), atol=2e-5)


@pytest.mark.parametrize("are_wide", [False, True])
def test_the_derivatives_of_rays_are_those_of_their_covariance(spanned, are_wide):
    operator, span = spanned
    axes, parts = len(operator.grid.axes), operator.grid.polarisations
    rays = Rays(
        np.array([[20.0, 5], [-40, -10]])[:, :axes], np.array([[1, 0.2], [0.3, 0.1]])[:, :parts]
    )
    terms, row = RayTerms(operator, [rays], 1.0, are_wide), np.array([0])
    nudges = 1e-5 * np.eye(terms.start.size)[:, None]
    for nudge, derivative in zip(nudges, terms.derivatives(row, terms.start, span)[0], strict=True):
        up, down = (terms.covariances(row, terms.start + each)[0] for each in (nudge, -nudge))
        np.testing.assert_allclose(span.covariance(derivative), (up - down) / 2e-5, atol=2e-2)


def test_a_wide_ray_is_a_gaussian_cluster():
    terms = RayTerms(LINE, [Rays(np.array([[20.0]]), np.ones((1, 1)))], 1.0, are_wide=True)
    width = terms.placed(0, terms.start[0]).widths_deg.item()
    expected = scenes.cluster(scenes.line(), 20, width)
    remainder = (15 * np.pi * np.radians(width)) ** 6 / 120  # of the three-point rule
    np.testing.assert_allclose(
        terms.covariances(np.array([0]), terms.start)[0], expected, atol=remainder
    )


def test_the_quadratic_model_is_fisher_scoring():
    pilot, span = fit_pilot(LINE, SAMPLE, 0.1, True, 500), Span(LINE)
    (root,), (z,) = quadratic_model(span, pilot, pilot.whitener[None])
    a = scenes.steering(scenes.line(), scenes.ANGLES)
    weighted = pilot.whitener.conj().T @ pilot.whitener @ a
    fisher = 500 * np.abs(a.conj().T @ weighted) ** 2
    score = 500 * np.diag(weighted.conj().T @ pilot.sample @ weighted - a.conj().T @ weighted).real
    design = root[:, :-1] @ span.cells
    assert span.rank == 31
    np.testing.assert_allclose(design.T @ design, fisher, atol=1e-9 * fisher.max())
    np.testing.assert_allclose(z @ design, score, atol=1e-6 * np.abs(score).max())


def test_fisher_scoring_and_lbfgs_find_the_same_optimum(monkeypatch):
    monkeypatch.setattr(matrix_free, "_SETTLED", 1e-3)
    monkeypatch.setattr(scoring, "_SETTLED", 1e-4)
    pilot, start = fit_pilot(LINE, SAMPLE, 0.1, True, 500), scenes.spectrum() * LINE.grid.weight
    basis = CosineBasis(LINE.grid, LINE.array.resolution_deg)
    priors, none = as_priors([SHARP], basis, start[None], None), pilot.rays[:0]
    (first,) = scoring.Scoring(LINE, Span(LINE), basis, pilot, 1).fit(
        priors, [none], start[None], -1e30
    )
    second = matrix_free.fit(LINE, basis, pilot, priors, none, start)
    assert scenes.nmse(first.powers, second.powers) < 1e-4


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
