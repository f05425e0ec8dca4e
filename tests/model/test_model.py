import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from aps_cli.model.array import AntennaArray
from aps_cli.model.array_grid import grid_for
from aps_cli.model.grid import Axis, Grid
from aps_cli.model.measurement import sampled
from aps_cli.model.operator import Operator
from aps_cli.model.prior import Prior, resample
from aps_cli.model.scenes import paths
from aps_cli.model.scenes.settings import SceneSettings
from tests import literal, scenes


def line_operator(antennas=16, **options):
    array = AntennaArray.panel(1, antennas, 0.5, **options)
    return Operator(array, grid_for(array, (180,)))


def drawn(grid, count, **keys):
    operator = Operator(AntennaArray.panel(1, 2, 0.5), grid)
    return np.array(
        [paths.draw(SceneSettings(**keys), operator, each).density for each in generators(count)]
    )


def generators(count):
    return [np.random.default_rng(seed) for seed in range(count)]


@pytest.mark.parametrize("normalize", [False, True])
def test_a_line_has_the_papers_rows(normalize):
    first_column = scenes.steering(scenes.line(), scenes.ANGLES) * np.pi / 180 / 16**normalize
    expected = np.vstack([first_column.real, first_column.imag[1:]])
    np.testing.assert_allclose(line_operator(normalize=normalize).matrix, expected, atol=1e-14)


def test_averaging_is_the_toeplitz_projection():
    operator, covariance = line_operator(), scenes.measured()
    expected = toeplitz([covariance.diagonal(-lag).mean() for lag in range(16)])
    np.testing.assert_allclose(operator.expand(operator.average(covariance[None]))[0], expected)


@given(st.integers(0, 10**6), st.integers(2, 9), st.booleans())
def test_any_geometry_gives_its_covariance(seed, antennas, on_lattice):
    generator = np.random.default_rng(seed)
    cells = generator.choice(27, antennas, replace=False)
    positions = 0.4 * np.transpose(np.unravel_index(cells, (3, 3, 3)))
    positions += (not on_lattice) * generator.uniform(0, 0.3, positions.shape)
    grid = Grid((Axis(-180, 180, 9), Axis(-60, 60, 5)))
    operator, density = Operator(AntennaArray(positions), grid), generator.uniform(size=45)
    response = scenes.steering(positions, *grid.angles_deg.T)
    expected = (response * density * grid.weight) @ response.conj().T
    r = (operator.matrix @ density)[None]
    np.testing.assert_allclose(operator.expand(r)[0], expected, atol=1e-12)
    np.testing.assert_allclose(operator.average(expected[None]), r, atol=1e-12)
    assert r[0, 0] == pytest.approx(expected[0, 0].real)


def test_a_panel_keeps_only_distinct_lags():
    array = AntennaArray.panel(3, 4, 0.5)
    np.testing.assert_array_equal(array.positions, scenes.panel(3, 4))
    assert Operator(array, grid_for(array)).rows == 5 * 7


@pytest.mark.parametrize("shape", ["gaussian", "laplacian", "uniform"])
def test_the_spread_is_the_standard_deviation(shape):
    grid = Grid((Axis(-90, 90, 9001),))
    powers = drawn(grid, 1, shape=shape, paths=1, angles_deg=10, spread_deg=5)[0] * grid.weight
    assert powers.sum() == pytest.approx(1, rel=2e-3)
    assert powers @ (grid.angles_deg[:, 0] - 10) ** 2 == pytest.approx(25, rel=5e-3)


@pytest.mark.parametrize("count", [2, 40])
def test_sample_covariances_have_the_wishart_moments(count):
    draws, density = 4000, scenes.spectrum()
    mean = scenes.exact_covariance(density, scenes.line(4)) + 0.3 * np.eye(4)
    samples = sampled(np.tile(mean, (draws, 1, 1)), count, generators(draws))
    variance = mean[0, 0].real ** 2 / count
    assert np.abs(samples.mean(axis=0) - mean).max() < 4 * np.sqrt(variance / draws)
    np.testing.assert_allclose(samples.var(axis=0), variance, rtol=0.15)
    assert np.linalg.matrix_rank(samples[0], tol=1e-9) == min(count, 4)


@pytest.mark.parametrize(("samples", "points"), [(1000, 180), (30, 180), (500, 20)])
@pytest.mark.parametrize("alpha", [0.01, 1])
def test_the_metric_is_the_normalised_inverse(samples, points, alpha):
    grid = Grid((Axis(-90, 90, points),))
    dataset = drawn(grid, samples, angles_deg=(-90, 90))
    expected = literal.metric(dataset, alpha)
    np.testing.assert_allclose(Prior(grid, dataset, alpha).metric.dense, expected, atol=1e-11)


@pytest.mark.parametrize("points", [91, 700])
def test_resampling_keeps_power_and_direction(points):
    source, target = Grid((Axis(-90, 90, 180),)), Grid((Axis(-60, 60, points),))
    powers = resample(scenes.spectrum([(20, 1)])[None], source, target)[0] * target.weight
    assert powers.sum() == pytest.approx(1, rel=0.02)  # cells are span / points wide
    assert powers @ target.angles_deg[:, 0] / powers.sum() == pytest.approx(20, abs=0.05)
