"""Recordings as simulators, radios and testbeds save them."""

import json
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from aps_cli import InputError, estimate
from aps_cli.formats import contents
from aps_cli.recordings import tensor
from tests import scenes
from tests.conftest import aps, warned

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIGNALS = scenes.snapshots(scenes.waves(scenes.line(4), [25], [1]), 240, 0.01)


def power(data, **options):
    return estimate(data, method="bartlett", noise_variance=0, **options).power


def assert_same(data, expected=SIGNALS, **options):
    np.testing.assert_allclose(power(data, **options), power(expected), rtol=1e-5)


@pytest.fixture(params=["whole", "in blocks"])
def blocks(request, monkeypatch):
    if request.param == "in blocks":
        monkeypatch.setattr(tensor, "_NUMBERS_AT_ONCE", 90)
        monkeypatch.setattr(contents, "_READ_WHOLE_BELOW", 0)


@pytest.mark.parametrize(
    ("values", "axes"),
    [
        (SIGNALS.reshape(4, 8, 30).swapaxes(0, 1), "snapshot,antenna,snapshot"),
        (SIGNALS.reshape(1, 2, 2, 1, 240), "antenna,antenna,snapshot"),
        (np.stack([SIGNALS.T.real, SIGNALS.T.imag], axis=2), "snapshot,antenna,re-im"),
        (np.array([SIGNALS.real, SIGNALS.imag]), ["re-im", "antenna", "snapshot"]),
        (scenes.sample_covariance(SIGNALS), "antenna,antenna"),
    ],
)
def test_named_axes(values, axes, blocks):
    np.save("t.npy", values)
    assert_same("t.npy", axes=axes)


def test_a_stack_of_snapshots_gives_a_spectrum_each(blocks):
    stack = SIGNALS.reshape(4, 2, 3, 40)
    expected = [power(each) for each in stack.reshape(4, 6, 40).swapaxes(0, 1)]
    np.testing.assert_allclose(power(stack, axes="antenna,user,user,snapshot"), expected)
    np.testing.assert_allclose(
        power(stack.reshape(4, 6, 40), axes="antenna,user,snapshot"), expected
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "(8, 4, 30) is no stack of Hermitian matrices"),
        ("", "--axes snapshot,antenna,snapshot"),
        ("--axes antenna,snapshot", "needs 3 names"),
        ("--axes snapshot,antena,snapshot", "Did you mean 'antenna'"),
        ("--axes re-im,antenna,snapshot", "length 2"),
        ("--axes snapshot,antenna,snapshot --layout covariance", "Give one of them"),
    ],
)
def test_unclear_axes(options, message):
    np.save("t.npy", SIGNALS.reshape(4, 8, 30).swapaxes(0, 1))
    assert message in aps("estimate t.npy", options, status=2)


def test_the_data_settle_which_axis_has_the_antennas():
    signals = scenes.snapshots(scenes.exact_covariance(scenes.spectrum()), 32)
    np.testing.assert_array_equal(power(signals), power(signals.T))


def test_leading_nan_snapshots_are_dropped(blocks):
    padded = np.c_[np.full((4, 30), np.nan), SIGNALS]
    np.testing.assert_allclose(warned("Dropped 30 of 270", padded).peaks_deg, [25], atol=0.2)


def test_a_receivers_offset(blocks):
    signals = SIGNALS + 1.5 + 1.5j
    assert warned("--remove-mean", signals).peaks_deg[0] == pytest.approx(0, abs=0.5)
    np.testing.assert_allclose(estimate(signals, remove_mean=True).peaks_deg, [25], atol=0.2)
    np.testing.assert_allclose(
        *(power(SIGNALS + each, remove_mean=True) for each in (0, 1e7)), 1e-5
    )
    with pytest.raises(InputError, match="no longer shows its mean"):
        estimate(scenes.sample_covariance(signals), remove_mean=True)


@pytest.mark.parametrize("phase", np.arange(6))
def test_coherent_paths_and_their_fades(phase):
    front = scenes.steering(scenes.line(8), [10, 20]) @ [1, np.exp(1j * phase)]
    signals = scenes.snapshots(np.outer(front, front.conj()), 500, 0.01)
    result = estimate(signals, coherent=True)
    np.testing.assert_allclose(sorted(result.peaks_deg), [10, 20], atol=0.7)
    assert any("leaves 6 of 8" in note for note in result.notes)
    with pytest.warns(UserWarning, match="--coherent") as caught:
        estimate(signals, method="nnls")
    assert not any("Dead" in str(each.message) for each in caught)


def test_a_noisy_covariance_without_its_count_is_not_doubted():
    exact = scenes.waves(scenes.line(8), [15], [1])
    stack = [scenes.sample_covariance(scenes.snapshots(exact, 100, 3, seed)) for seed in range(10)]
    assert [peaks[0] for peaks in estimate(stack).peaks_deg] == pytest.approx([15] * 10, abs=2)


def save_sigmf(name, samples, datatype="cf32_le", captures=({},), gap=b"", **fields):
    kind = datatype[1] + str(int(datatype[2:].split("_")[0]) // 8)
    numbers = np.ascontiguousarray(samples.T).view(float) + (kind[0] == "u") * 2 ** (
        8 * int(kind[1]) - 1
    )
    halves = np.array_split(numbers.astype((">" if datatype.endswith("be") else "<") + kind), 2)
    Path(f"{name}.sigmf-data").write_bytes(b"".join(gap + each.tobytes() for each in halves))
    fields = {"datatype": datatype, "num_channels": len(samples)} | fields
    parts = [fields, *({"sample_start": 0} | each for each in captures)]
    fields, *captures = ({f"core:{key}": value for key, value in each.items()} for each in parts)
    metadata = {"global": fields, "captures": captures}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(metadata))


@pytest.mark.parametrize(
    "datatype", ["cf32_le", "cf64_be", "ci16_le", "ci32_be", "ci8", "cu8", "cu16_le"]
)
def test_a_sigmf_recording(datatype, blocks):
    counts = np.round(30 * SIGNALS)
    save_sigmf("a", counts, datatype)
    assert_same("a.sigmf-meta", counts)
    assert_same("a.sigmf-data", counts)


def test_sigmf_collections_archives_and_headers(blocks):
    for number, row in enumerate(SIGNALS):
        captures = [{"header_bytes": 3}, {"sample_start": 120, "header_bytes": 3}]
        save_sigmf(f"rx{3 - number}", row[None], captures=captures, gap=b"HDR")
    streams = [{"name": f"rx{number}", "hash": ""} for number in (3, 2, 1, 0)]
    Path("all.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    assert_same("all.sigmf-collection")
    for name, mode in (("packed.sigmf", "w"), ("packed.sigmf.gz", "w:gz")):
        with tarfile.open(name, mode) as archive:
            for path in Path().glob("*.sigmf-*"):
                archive.add(path, f"packed/{path}")
        assert_same(name)
    assert "one channel" in aps("estimate rx0.sigmf-meta", status=2)
    Path("rx1.sigmf-data").unlink()
    assert "rx1.sigmf-data is missing" in aps("estimate all.sigmf-collection", status=2)


def test_the_carrier_comes_from_the_metadata():
    save_sigmf("a", SIGNALS, captures=[{"frequency": 299_792_458}])
    np.testing.assert_allclose(estimate("a.sigmf-meta", spacing="50cm").peaks_deg, [25], atol=0.2)
    save_sigmf("a", SIGNALS, captures=[{"frequency": 1e8}, {"sample_start": 9, "frequency": 2e8}])
    assert "100 to 200 MHz" in aps("estimate a.sigmf-meta", status=2)
    save_sigmf("a", SIGNALS, num_channels=7)
    assert "no whole number of samples" in aps("estimate a.sigmf-meta", status=2)


def test_memory_does_not_follow_the_length(monkeypatch):
    monkeypatch.setattr(tensor, "_NUMBERS_AT_ONCE", 20_000)
    long = np.tile(SIGNALS - SIGNALS.mean(axis=1, keepdims=True), 1000)
    np.save("long.npy", long)
    save_sigmf("long", long)
    for name in ("long.npy", "long.sigmf-meta"):
        tracemalloc.start()
        power(name)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < long.nbytes / 5


def test_limits_come_before_the_work():
    with Path("huge.npy").open("wb") as file:  # only the header, so reading it would fail
        header = {"descr": "<c16", "fortran_order": False, "shape": (7000, 7000)}
        np.lib.format.write_array_header_1_0(file, header)
    assert "7000 antennas, above the limit" in aps("estimate huge.npy", status=2)
    Path("huge.csv").write_text(("x," * 2200 + "\n") * 2200)  # parsing it would fail
    assert "more antennas than the limit" in aps("estimate huge.csv", status=2)
