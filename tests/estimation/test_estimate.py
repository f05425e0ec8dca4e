from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import aps_cli
from aps_cli import InputError, estimate
from tests import scenes
from tests.conftest import aps, rows, warned

EXACT = scenes.exact_covariance(scenes.spectrum())
SIGNALS = scenes.snapshots(EXACT)
COVARIANCE = scenes.sample_covariance(SIGNALS)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_finds(result, expected=(-20, 35), within=2):
    np.testing.assert_allclose(result.peaks_deg[: len(expected)], expected, atol=within)


@pytest.mark.parametrize("data", [COVARIANCE, SIGNALS, EXACT + 0.1 * np.eye(16)])
def test_clean_data_give_the_spectrum_and_the_noise_without_warnings(data):
    result = estimate(data)
    assert_finds(result)
    assert scenes.nmse(result.power, scenes.spectrum()) < 0.02
    assert result.noise_variance == pytest.approx(0.1, rel=0.1)
    assert result.misfit < 0.2


def test_the_command_reports_and_writes_every_format():
    np.save("y.npy", SIGNALS.T)
    expected = estimate(SIGNALS)
    output = aps("estimate y.npy --out s.csv --plot s.png")
    for part in ("500 snapshots of 16 antennas (antennas in columns)", "assumed", "misses"):
        assert part in output
    assert f"{expected.paths[0].azimuth_deg:+.1f}°" in output
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    assert list(rows("s.csv")[0]) == ["angle_deg", "power"]
    aps("estimate y.npy --out s.npy")
    aps("estimate y.npy --out s.mat")
    angles, from_csv = np.loadtxt("s.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(angles, scenes.ANGLES)
    for power in (from_csv, np.load("s.npy"), loadmat("s.mat")["power"][0]):
        np.testing.assert_allclose(power, expected.power)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out r.npy", "an input of this command"),
        ("--out s.xlsx", ".csv, .npy, .mat"),
        ("--method haugazeau", "aps learn"),
        ("--method eapn", "Did you mean 'eapm'?"),
        ("--method eapm --set relaxtion=1", "Did you mean 'relaxation'?"),
        ("--antennas 8", "8 antennas, but the data have 16"),
        ("--panel 4by4", "--panel: give whole numbers"),
        ("--spacing -1", "--spacing"),
        ("--spacing nan", "--spacing"),
        ("--sector 30 -30", "--sector"),
        ("--noise-variance 5", "exceeds the power"),
        ("--panel 4x4 --points 9000", "limit of 1,000,000"),
    ],
)
def test_bad_options(options, message):
    np.save("r.npy", COVARIANCE)
    assert message in aps("estimate r.npy", options, status=2)


def test_the_memory_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("APS_MEMORY_GB", "0.001")
    with pytest.raises(InputError, match="GB of memory"):
        estimate(COVARIANCE, points=5000)


def test_the_opposite_phase_convention():
    assert_finds(estimate(COVARIANCE.conj()), (20, -35))
    assert_finds(estimate(COVARIANCE.conj(), conjugate=True))


def test_a_panel_is_numbered_row_by_row_and_mapped():
    response = scenes.steering(scenes.panel(4, 6), [30, -20], [15, -25])
    np.save("y.npy", scenes.snapshots((response * [1, 0.5]) @ response.conj().T))
    result = estimate("y.npy", panel="4x6", points=(37, 31))
    assert result.power.shape == (37, 31)
    np.testing.assert_allclose(
        sorted(result.peaks_deg[:2].tolist()), [(-20, -25), (30, 15)], atol=2
    )
    aps("estimate y.npy --panel 4x6 --method bartlett --points 37x31 --out s.csv --plot s.png")
    top = max(rows("s.csv"), key=lambda row: float(row["power"]))
    assert (float(top["azimuth_deg"]), float(top["elevation_deg"])) == pytest.approx(
        (30, 15), abs=3
    )


@pytest.mark.parametrize("antennas", [8, 24])
@pytest.mark.parametrize("angles", [[-7], [-25, -2, 56]])
@pytest.mark.parametrize("count", [5000, None])
def test_plane_waves_almost_without_noise(antennas, angles, count):
    response = scenes.steering(scenes.line(antennas), angles)
    covariance = response @ response.conj().T
    data = scenes.snapshots(covariance, count, noise=1e-9) if count else covariance
    result = estimate(data) if count else warned("singular", data)
    np.testing.assert_allclose(sorted(result.peaks_deg), angles, atol=0.01)


def test_a_ring_sees_all_around():
    turn = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    ring = 0.9 * np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1)
    response = scenes.steering(ring, [140])
    assert_finds(estimate(scenes.snapshots(response @ response.conj().T), positions=ring), [140])


def test_a_noisy_irregular_station():
    covariance, positions = scenes.station()
    result = warned("Dead antenna 46", covariance, positions=positions)
    assert_finds(result, scenes.STATION_SOURCES[:2], within=3)
    assert np.abs(result.peaks_deg - scenes.STATION_SOURCES[2]).max(axis=1).min() < 3


def test_coupled_antennas_without_noise():
    coupling = np.eye(9) + (0.2 - 0.15j) * (np.eye(9, k=1) + np.eye(9, k=-1))
    response = coupling @ scenes.steering(scenes.line(9, 0.29), [-30, 45])
    covariance = 1e-14 * (response * [1, 0.6]) @ response.conj().T
    result = warned("singular", covariance, spacing=0.29)
    np.testing.assert_allclose(sorted(result.peaks_deg[:2]), [-30, 45], atol=3)
    assert result.power.mean() * np.pi == pytest.approx(covariance.trace().real / 9, rel=0.01)


def test_snapshots_with_nan_are_dropped_and_counted():
    signals = SIGNALS.copy()
    signals[3, 0], signals[5, 1] = np.nan, np.inf
    result = warned("Dropped 2 of 500", signals)
    np.testing.assert_allclose(result.power, estimate(SIGNALS[:, 2:]).power)


@pytest.mark.parametrize("remains", ["zeros", "nan", "noise"])
def test_a_dead_antenna_is_left_out(remains):
    signals = SIGNALS.copy()
    noise = scenes.snapshots(np.zeros((1, 1)), seed=5)
    signals[4] = {"zeros": 0, "nan": np.nan, "noise": noise}[remains]
    result = warned("Dead antenna 4 ", signals)
    rest = estimate(np.delete(SIGNALS, 4, 0), positions=np.delete(scenes.line(), 4, 0), points=180)
    assert scenes.nmse(result.power, rest.power) < 1e-6


def test_each_user_of_a_stack_has_its_own_dead_antennas():
    stack = np.array([COVARIANCE] * 3)
    stack[1, 4] = stack[1, :, 4] = 0
    power = warned("User 1: Dead antenna 4", stack).power
    np.testing.assert_array_equal(power[1], warned("Dead", stack[1]).power)
    np.testing.assert_array_equal(power[2], estimate(COVARIANCE).power)


def test_singular_and_indefinite_covariances():
    assert_finds(warned("singular", EXACT))
    assert_finds(warned("slightly indefinite", COVARIANCE - 0.11 * np.eye(16)))
    with pytest.raises(InputError, match="strongly indefinite"):
        estimate(COVARIANCE - 3 * np.eye(16))


def test_fewer_snapshots_than_antennas():
    result = warned("fewer snapshots (10)", SIGNALS[:, :10], antennas=16)
    np.testing.assert_allclose(sorted(result.peaks_deg[:2]), [-20, 35], atol=5)
    assert_finds(warned("longer axis is taken for 16", SIGNALS[:, :10]), result.peaks_deg[:2], 1e-9)
    warned("give --antennas 16", scenes.snapshots(np.eye(16), 10))


def test_all_zeros_alone_or_in_a_stack():
    with pytest.raises(InputError, match="all zeros"):
        estimate(np.zeros((16, 16)))
    result = warned("User 1: The covariance is all zeros", [COVARIANCE, 0 * COVARIANCE])
    np.testing.assert_array_equal(result.power, [estimate(COVARIANCE).power, np.zeros(180)])


def test_nan_inside_a_covariance_names_the_user():
    stack = np.array([COVARIANCE] * 3)
    stack[2, 0, 1] = np.nan
    power = warned("User 2: The covariance holds NaN", stack).power
    np.testing.assert_array_equal(power, [*[estimate(COVARIANCE).power] * 2, np.full(180, np.nan)])
    with pytest.raises(InputError, match="User 0: The covariance holds NaN"):
        estimate(stack[2:])


def test_noise_alone_gives_no_spectrum():
    assert not warned("No signal", np.eye(8)).power.any()


def test_real_data_give_a_symmetric_spectrum():
    power = warned("symmetric", COVARIANCE.real).power
    assert scenes.nmse(power, power[::-1]) < 1e-4


def test_wide_spacing_names_the_ambiguous_angles_and_a_sector_settles_them():
    covariance = scenes.measured([(10, 1)], scenes.line(16, 1.0))
    alias = np.degrees(np.arcsin(np.sin(np.radians(10)) - 1))
    result = warned("--sector -30 30", covariance, spacing=1.0)
    named = angles_in(next(each for each in result.warnings if "cannot tell" in each))
    assert all(np.abs(named - angle).min() < 2 for angle in (10, alias))
    assert_finds(estimate(covariance, spacing=1.0, sector=(-25, 25)), [10])


def angles_in(message):
    return np.array([float(word.rstrip("°;.")) for word in message.split() if "°" in word])


@pytest.mark.parametrize("as_covariance", [False, True])
def test_an_uncalibrated_array_is_reported(as_covariance):
    phases = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=(16, 1)))
    signals = phases * SIGNALS
    warned("uncalibrated", scenes.sample_covariance(signals) if as_covariance else signals)


def test_the_public_interface_is_what_all_lists():
    assert all(callable(getattr(aps_cli, name)) for name in aps_cli.__all__)
    with pytest.raises(InputError, match="Did you mean 'spacing'"):
        estimate(COVARIANCE, spaceing=np.float64(0.5))
