"""What `auto` finds in rays, told neither the noise nor the number of snapshots."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from aps_cli import estimate
from tests import scenes
from tests.conftest import aps, rows, warned

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def measured(exact, count=500, noise=0.1, seed=0):
    return scenes.sample_covariance(scenes.snapshots(exact, count, noise, seed))


def listed(result):
    return np.array([(path.azimuth_deg, path.power) for path in result.paths])


@pytest.mark.parametrize("count", [None, 300])
def test_a_plane_wave_beside_a_cluster(count, size):
    for antennas in size([32], [16, 64, 128]):
        line = scenes.line(antennas)
        exact = scenes.waves(line, [-30], [1]) + 0.6 * scenes.cluster(line, 25, 5)
        result = estimate(measured(exact, count) if count else exact + 0.1 * np.eye(antennas))
        ray, cluster = result.paths
        np.testing.assert_allclose(listed(result), [(-30, 1), (25, 0.6)], rtol=0.02, atol=0.15)
        assert (ray.spread_deg, cluster.spread_deg) == pytest.approx((0, 5), abs=0.5)
        assert result.peaks_deg[0] == ray.azimuth_deg


@pytest.mark.parametrize("antennas", [4, 32])
def test_power_is_integrated_and_in_the_units_of_the_input(antennas):
    result = estimate(1e6 * measured(scenes.waves(scenes.line(antennas), [20.3], [1]), 5000))
    np.testing.assert_allclose(listed(result), [(20.3, 1e6)], rtol=0.04)
    assert result.power.mean() * np.pi == pytest.approx(result.paths[0].power, rel=0.01)


def test_a_source_30_db_down_is_listed():
    exact = scenes.waves(scenes.line(), [-20, 35], [1, 1e-3])
    np.testing.assert_allclose(estimate(measured(exact, noise=1e-3)).peaks_deg, [-20, 35], atol=0.2)


def test_more_sources_than_antennas_are_all_listed_and_written():
    positions, angles = scenes.line(20)[[0, 1, 2, 3, 4, 9, 14, 19]], np.linspace(-60, 60, 13)
    np.save("r.npy", measured(scenes.waves(positions, angles, 1), 5000))
    np.savetxt("positions.txt", positions)
    output = aps("estimate r.npy --positions positions.txt --paths paths.csv")
    assert "and 1 more; --paths" in output
    found = sorted(float(row["azimuth_deg"]) for row in rows("paths.csv"))
    np.testing.assert_allclose(found, angles, atol=0.5)


def test_one_source_with_few_snapshots_and_their_count():
    result = estimate(measured(scenes.waves(scenes.line(48), [22], [1]), 96))
    np.testing.assert_allclose(result.peaks_deg, [22], atol=0.1)
    assert (result.noise_variance, result.snapshots) == pytest.approx((0.1, 96), rel=0.1)


def test_unequal_noise_is_no_source():
    noise = np.diag(np.random.default_rng(0).uniform(0.5, 3, 16))
    result = estimate(measured(scenes.waves(scenes.line(), [10, 40], [1, 0.1]) + noise, 2000, 0))
    np.testing.assert_allclose(listed(result), [(10, 1), (40, 0.1)], rtol=0.15)
    assert result.noise_variance == pytest.approx(noise.diagonal().mean(), rel=0.03)


@pytest.mark.parametrize("subtracted", [0, 0.1])
def test_a_covariance_that_was_averaged_to_toeplitz(subtracted):
    sample = scenes.measured() - subtracted * np.eye(16)
    averaged = toeplitz([sample.diagonal(-lag).mean() for lag in range(16)])
    result = warned("indefinite", averaged) if subtracted else estimate(averaged)
    assert scenes.nmse(result.power, scenes.spectrum()) < 0.02
    assert result.snapshots == np.inf


def test_intervals_cover_and_noise_alone_gives_no_path(size):
    trials, exact = size(40, 400), scenes.waves(scenes.line(8), [-25, 10, 40], [1, 0.5, 0.25])
    stack = estimate([measured(exact, 200, seed=seed) for seed in range(trials)], jobs=1)
    misses = [
        [
            (path.azimuth_deg - angle) / path.azimuth_error_deg,
            (path.power - power) / path.power_error,
        ]
        for paths in stack.paths
        for path, angle, power in zip(paths, [-25, 10, 40], [1, 0.5, 0.25], strict=False)
    ]
    assert all(0.9 <= share <= 0.99 for share in np.mean(np.abs(misses) < 1.96, axis=0))
    noise = estimate([measured(0 * exact, 200, seed=seed) for seed in range(trials)], jobs=1)
    assert np.mean([bool(paths) for paths in noise.paths]) <= 0.05


def test_a_path_outside_the_sector_gives_a_warning_once_it_leaves_a_quarter_unexplained():
    def with_outside_power(power):
        exact = scenes.waves(scenes.line(), [10, -50], [1, power])
        return estimate(measured(exact, 5000), snapshots=5000, sector=(-20, 40), method="nnls")

    assert 0.1 < with_outside_power(0.2).misfit < 0.25
    with pytest.warns(UserWarning, match="fits the data poorly"):
        assert 0.25 < with_outside_power(0.32).misfit < 0.35
