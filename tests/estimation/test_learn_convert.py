from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import aps_cli
from tests import scenes
from tests.conftest import aps, rows, scene

SPECTRA = np.array([scenes.spectrum([(angle, 1)]) for angle in (10, 25, 40)])


def learned(path="prior.npz"):
    with np.load(path, allow_pickle=False) as prior:
        return dict(prior)


def test_a_prior_from_noisy_covariances_makes_hybrid_nnls_beat_eapm(size):
    np.save("past.npy", scene("fig1", "seed=1", trials=size(50, 1000))[2].covariance)
    aps("learn past.npy --out prior.npz")
    aps(
        "run fig1 --set prior.file=prior.npz --set methods.Haugazeau=null",
        f"--set trials={size(50, 200)}",
    )
    nmse = {row["method"]: float(row["mse"]) for row in rows("results/fig1/mse.csv")}
    assert nmse["NNLS-1"] < nmse["EAPM"]


@pytest.mark.parametrize(
    ("name", "save", "options"),
    [
        ("a.npy", lambda path: np.save(path, 1e-9 * SPECTRA), ""),
        ("a.mat", lambda path: savemat(path, {"S": SPECTRA.T}), "--points 180"),
        ("a.csv", lambda path: np.savetxt(path, SPECTRA, delimiter=","), ""),
        ("angle row.txt", lambda path: np.savetxt(path, [scenes.ANGLES, *SPECTRA]), ""),
        ("angle column.txt", lambda path: np.savetxt(path, np.c_[scenes.ANGLES, SPECTRA.T]), ""),
    ],
)
def test_a_prior_from_spectra_holds_them_with_a_version_and_a_grid(name, save, options):
    save(name)
    aps("learn", Path(name), "--out prior.npz", options)
    prior = learned()
    assert prior["format_version"] == 1
    np.testing.assert_allclose(prior["angle_deg"], scenes.ANGLES)
    np.testing.assert_allclose(prior["power"], SPECTRA * 180 / 179, atol=1e-9)


@pytest.mark.parametrize("suffix", ["csv", "mat", "npy"])
def test_what_estimate_writes_can_be_learned(suffix):
    np.save("stack.npy", [scenes.measured(seed=seed) for seed in range(3)])
    aps(f"estimate stack.npy --out spectra.{suffix}", "--plot spectra.png" * (suffix == "csv"))
    aps(f"learn spectra.{suffix} --out prior.npz")
    aps_cli.learn("stack.npy", out="direct.npz")
    np.testing.assert_allclose(learned()["power"], learned("direct.npz")["power"])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (-SPECTRA, "not decibels"),
        (SPECTRA * [[1], [np.nan], [1]], "Spectrum 1"),
        (SPECTRA[:1], "at least two"),
        (scenes.measured(), "neither real spectra"),
    ],
)
def test_bad_datasets(values, message):
    np.save("a.npy", values)
    assert message in aps("learn a.npy --out prior.npz", status=2)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_prior_on_another_grid_is_resampled_or_refused():
    aps_cli.learn(SPECTRA[[0, 0]], out="prior.npz")
    options = {"method": "hybrid-nnls", "settings": {"mu": 1e-9}, "prior": "prior.npz"}
    result = aps_cli.estimate(scenes.measured(), points=301, sector=(-60, 60), **options)
    assert result.peaks_deg == pytest.approx([10], abs=0.3)
    with pytest.raises(aps_cli.InputError, match="different dimensions"):
        aps_cli.estimate(scenes.measured(), panel=(4, 4), **options)
    with pytest.raises(aps_cli.InputError, match="no power on the grid"):
        aps_cli.estimate(scenes.measured(), sector=(-90, -40), **options)
    np.savez("prior.npz", **learned() | {"format_version": 2})
    with pytest.raises(aps_cli.InputError, match="Upgrade aps"):
        aps_cli.estimate(scenes.measured(), **options)


@pytest.mark.parametrize("suffix", ["npy", "mat", "csv"])
def test_conversion_gives_the_downlink_covariance(suffix):
    uplink = scenes.measured()
    wanted = scenes.exact_covariance(scenes.spectrum(), scenes.line(16, 0.5 * 2.14 / 1.95))
    np.save("up.npy", uplink)
    aps(f"convert up.npy --from-ghz 1.95 --to-ghz 2.14 --out down.{suffix}")
    read = {
        "npy": np.load,
        "mat": lambda path: loadmat(path)["R"],
        "csv": lambda path: np.loadtxt(path, complex, delimiter=","),
    }
    downlink = read[suffix](f"down.{suffix}")
    np.testing.assert_array_equal(downlink, downlink.conj().T)
    assert np.linalg.eigvalsh(downlink).min() > -1e-12
    assert np.linalg.norm(downlink - wanted) < 0.25 * np.linalg.norm(uplink - wanted)


def test_conversion_keeps_the_layout_and_the_phase_convention():
    band = {"from_ghz": 1.95, "to_ghz": 2.14}
    plain = aps_cli.convert(scenes.measured(), **band)
    stack = np.stack([scenes.measured().conj()] * 2, axis=2)
    converted = aps_cli.convert(stack, conjugate=True, **band)
    np.testing.assert_allclose(converted, np.stack([plain.conj()] * 2, axis=2))
