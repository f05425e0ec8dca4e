"""Real arrays, each against a response that is written out here."""

from pathlib import Path

import numpy as np
import pytest

import aps_cli
from aps_cli import InputError, estimate
from tests import scenes
from tests.conftest import aps, rows, warned

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BAND = {"from_ghz": 1.95, "to_ghz": 2.14}
RING = scenes.ring(5, 0.35)


def recorded(*responses, noise=0.01, count=400):
    return scenes.snapshots(sum(np.outer(each, each.conj()) for each in responses), count, noise)


def wave(positions, azimuth, elevation=0):
    return scenes.steering(positions, [azimuth], [elevation])[:, 0]


def sector_gain(azimuth):
    return 10 ** ((8 - np.minimum(12 * (((azimuth + 180) % 360 - 180) / 65) ** 2, 30)) / 10)


def assert_finds(result, *expected, within=0.5):
    np.testing.assert_allclose(result.peaks_deg, expected, atol=within)


def test_sionnas_order_and_the_parts_of_the_power():
    pol, column, row = np.unravel_index(np.arange(12), (2, 3, 2))
    positions = 0.5 * np.c_[0 * row, column, 1 - row]
    a, slants = wave(positions, 30, -15), np.radians(np.where(pol, -45, 45))
    signals = recorded(a * np.cos(slants), 0.5 * a * np.sin(slants), count=3000)
    result = estimate(signals, panel="2x3", order="pol,column,-row", points=25)
    assert_finds(result, (30, -15))
    np.testing.assert_allclose(
        result.power_parts.mean(axis=(1, 2)) * np.pi**2, [1, 0.25], rtol=0.06
    )
    np.testing.assert_allclose(result.power_parts.sum(axis=0), result.power)


@pytest.mark.parametrize("slants", [None, (0, 90)])
def test_conversion_keeps_the_cross_polar_blocks(slants):
    def covariance(ratio):
        line, turns = ratio * scenes.line(6), np.radians(slants or (45, -45))
        vertical = scenes.waves(line, [20], [1]) + 0.3 * scenes.cluster(line, -30, 4)
        horizontal = scenes.waves(line, [20, 50], [0.1, 0.4])
        blocks = [np.outer(each, each) for each in (np.cos(turns), np.sin(turns))]
        return np.kron(vertical, blocks[0]) + np.kron(horizontal, blocks[1])

    uplink, wanted = (
        recorded(*np.linalg.cholesky(covariance(1) + 1e-9 * np.eye(12)).T, count=5000),
        covariance(2.14 / 1.95),
    )
    for array in ({"order": "column,pol"}, {"positions": scenes.line(6).repeat(2, axis=0)}):
        found = aps_cli.convert(uplink, slants=slants, **array, **BAND)
        assert np.linalg.norm(found - wanted) < 0.05 * np.linalg.norm(wanted)


@pytest.mark.parametrize(
    ("ports", "options", "message"),
    [
        ([np.kron(wave(scenes.line(8), 20), each) for each in np.eye(2)], {}, "--order column,pol"),
        ([np.kron(wave(scenes.line(8), 20), [1, 1])], {}, "better with --order column,pol"),
        ([np.kron([1, 0.8j], wave(scenes.line(8), 20))], {}, "better with --order pol,column"),
        (
            [wave(scenes.panel(2, 4), 25, 10).reshape(2, 4).T.ravel()],
            {"panel": "2x4", "method": "bartlett"},
            "--order column,row",
        ),
    ],
)
def test_another_order_is_named(ports, options, message):
    warned(message, recorded(*ports), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"spacing": "27.7cm", "frequency": "433MHz"},
        {"spacing": "0.277 m", "frequency": 433e6},
        {"positions": 277 * np.arange(5), "units": "mm", "frequency": "0.433GHz"},
        {"positions": "named.csv", "frequency": "433MHz"},
    ],
)
def test_lengths_with_units(options):
    Path("named.csv").write_text("y (m)\n0\n0.277\n0.554\n0.831\n1.108")
    assert_finds(estimate(recorded(wave(scenes.line(5, 0.277 * 433 / 299.79), 25)), **options), 25)


def test_a_conversion_starts_from_its_own_frequency():
    signals = recorded(wave(scenes.line(5, 0.07 * 1950 / 299.79), 25))
    wanted = scenes.waves(scenes.line(5, 0.07 * 2140 / 299.79), [25], [1])
    np.testing.assert_allclose(aps_cli.convert(signals, spacing="7cm", **BAND), wanted, atol=0.1)
    with pytest.raises(InputError, match=r"starts from 1\.95 GHz"):
        aps_cli.convert(signals, spacing="7cm", frequency="868MHz", **BAND)


@pytest.mark.parametrize("method", ["auto", "nnls", "capon"])
@pytest.mark.parametrize(("sector", "expected"), [(None, -179), ((0, 360), 181), ((90, 270), 181)])
def test_a_circle_has_no_seam(sector, expected, method):
    result = estimate(recorded(wave(RING, -179)), radius=0.35, sector=sector, method=method)
    assert result.paths[0].azimuth_deg == pytest.approx(expected, abs=0.5)
    assert result.peaks_deg[0] == pytest.approx(expected, abs=1)


def test_a_cluster_across_the_seam_is_one_path_on_a_polar_plot():
    signals = scenes.snapshots(scenes.cluster(scenes.ring(12, 0.9), 178, 8), 2000)
    result = estimate(signals, radius=0.9)
    (path,) = result.paths
    assert (path.azimuth_deg, path.spread_deg) == pytest.approx((178, 8), abs=0.7)
    assert result.plot().axes[0].name == "polar"


def test_a_ring_in_centimetres_and_backwards():
    clockwise = scenes.ring(5, 0.14506 * 868 / 299.79)[[0, 4, 3, 2, 1]]
    options = {"radius": "14.506cm", "frequency": "868MHz", "order": "-column"}
    assert_finds(estimate(recorded(wave(clockwise, 60)), **options), 60)


def test_a_flat_array_suggests_elevation():
    signals = recorded(wave(RING, 60, 40))
    warned("--elevation 0 90", signals, radius=0.35)
    assert_finds(estimate(signals, radius=0.35, elevation=(0, 90)), (60, 40))


@pytest.mark.parametrize("element", ["38.901", 38.901, "gains.csv"])
@pytest.mark.parametrize("method", ["auto", "nnls"])
def test_an_elements_gain_is_undone_and_nothing_blows_up(element, method):
    angles = np.arange(-180, 180, 5)
    table = np.c_[angles, 10 * np.log10(sector_gain(angles))]
    np.savetxt("gains.csv", table, header="Azimuth (deg),Gain (dBi)", delimiter=",")
    signals = recorded(
        *(sector_gain(a) ** 0.5 * wave(scenes.line(), a) for a in (0, 60)), noise=0.1, count=4000
    )
    result = estimate(signals, element=element, method=method)
    near = [np.abs(result.angles_deg - angle) < 10 for angle in (0, 60)]
    parts = [result.power[each].sum() * np.pi / 180 for each in (*near, ~near[0] & ~near[1])]
    np.testing.assert_allclose(parts, [1, 1, 0], atol=0.15)


def test_a_rings_elements_face_outward():
    facing = 72 * np.arange(5)
    signals = recorded(sector_gain(100 - facing) ** 0.5 * wave(RING, 100))
    assert_finds(estimate(signals, radius=0.35, element="38.901"), 100)


def save_manifold(name, coupling, positions, azimuths, elevations=None):
    """Each direction gets a phase of its own, as in a measurement."""
    mesh = [each.ravel() for each in np.meshgrid(azimuths, 0 if elevations is None else elevations)]
    phases = np.exp(2j * np.pi * np.random.default_rng(1).uniform(size=len(mesh[0])))
    response = coupling @ scenes.steering(positions, *mesh) * phases
    np.savez(name, response=response, azimuth_deg=mesh[0], elevation_deg=mesh[1])


@pytest.mark.parametrize(
    ("positions", "azimuths", "elevations", "sources"),
    [
        (scenes.line(8), np.arange(-90, 91, 2), None, [(-21,), (13,)]),
        (scenes.ring(8, 0.6), np.arange(0, 360, 2), None, [(-1,), (179,)]),
        (scenes.panel(2, 3), np.arange(-60, 61, 6), np.arange(-40, 41, 5), [(-21, 12), (33, -8)]),
    ],
    ids=["line", "ring", "panel"],
)
def test_a_manifold_covers_coupling(positions, azimuths, elevations, sources):
    size = len(positions)
    coupling = np.eye(size) + 0.25 * np.exp(
        2j * np.pi * np.random.default_rng(0).uniform(size=(size, size))
    )
    save_manifold("up.npz", coupling, positions, azimuths, elevations)
    save_manifold("down.npz", coupling.T, 1.1 * positions, azimuths, elevations)
    signals = recorded(*(coupling @ wave(positions, *each) for each in sources), count=3000)
    result = estimate(signals, manifold="up.npz")
    np.testing.assert_allclose(sorted(result.peaks_deg.reshape(2, -1).tolist()), sources, atol=0.5)
    assert [path.power for path in result.paths] == pytest.approx([1, 1], rel=0.1)
    found = aps_cli.convert(
        signals, manifold="up.npz", to_manifold="down.npz", from_ghz=1, to_ghz=1.1
    )
    downlink = np.array([coupling.T @ wave(1.1 * positions, *each) for each in sources])
    assert np.linalg.norm(found - downlink.T @ downlink.conj()) < 0.06 * np.linalg.norm(found)


def test_calibration_undoes_the_receivers_gains():
    generator = np.random.default_rng(0)
    gains = generator.uniform(0.7, 1.4, 8) * np.exp(2j * np.pi * generator.uniform(size=8))
    np.save("pilot.npy", gains[:, None] * recorded(wave(scenes.line(8), -15)))
    assert "explains 100.0%" in aps("calibrate pilot.npy --azimuth -15 --out gains.csv")
    phases = np.radians([float(row["phase_deg"]) for row in rows("gains.csv")])
    assert np.abs(np.angle(np.exp(1j * phases) * gains[0] / gains, deg=True)).max() < 1
    signals = gains[:, None] * recorded(wave(scenes.line(8), 10), 0.5 * wave(scenes.line(8), 40))
    warned("aps calibrate", signals)
    assert_finds(estimate(signals, calibration="gains.csv"), 10, 40)
    assert_finds(estimate(signals, calibration=aps_cli.calibrate("pilot.npy", azimuth=-15)), 10, 40)
    with pytest.warns(UserWarning, match="explains the recording poorly"):
        aps_cli.calibrate(recorded(wave(scenes.line(8), 10), wave(scenes.line(8), 40)), azimuth=10)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("--radius 0.5 --spacing 0.5", "Leave out `spacing`"),
        ("--manifold m.npz --panel 2x4", "Leave out `panel`"),
        ("--units mm", "goes with `positions`"),
        ("--spacing 62mm", "need the frequency"),
        ("--spacing 62km", "m, cm or mm"),
        ("--frequency 868", "868MHz"),
        ("--slants 0 90", "Put pol in the order"),
        ("--order column,pol --slants 45 45", "the same polarisation"),
        ("--order colum", "Did you mean 'column'"),
        ("--panel 2x4 --order column", "lacks 'row'"),
        ("--panel 2x2", "put pol in --order"),
        ("--positions mm.txt", "What is their unit?"),
        ("--sector -300 300", "at most 360"),
        ("--element 38.9", "not 38.901"),
        ("--manifold m.npz --sector -90 90", "covers -60° to 60°"),
        ("--manifold short.npz", "4 antennas, but the data"),
        ("--manifold coarse.npz", "finer steps"),
        ("--calibration y.npy", "one finite, nonzero complex gain"),
        ("--calibration three.txt", "has 3 gains"),
        ("--radius 0.5 --coherent", "uniform line or a panel"),
        ("--radius 0.5 --method max-entropy", "needs a uniform line"),
        ("convert --manifold m.npz --from-ghz 1 --to-ghz 2 --out d.npy", "one for each"),
    ],
)
def test_each_contradiction_gets_one_message(command, message):
    np.save("y.npy", recorded(wave(scenes.line(8), 10)))
    np.savetxt("mm.txt", scenes.ring(8, 700))
    np.savetxt("three.txt", [1, 2j, 3])
    for name, antennas, step in (("m", 8, 2), ("short", 4, 2), ("coarse", 8, 30)):
        save_manifold(name, np.eye(antennas), scenes.line(antennas), np.arange(-60, 61, step))
    words = command.split() if command.startswith("convert") else ["estimate", *command.split()]
    assert message in aps(words, "y.npy", status=2)
