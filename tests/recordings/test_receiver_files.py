"""Raw samples, WAV, a file for each antenna, and SigMF's spatial extension."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import aps_cli
from aps_cli import estimate
from tests import scenes, wideband
from tests.conftest import aps, warned

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIGNALS = scenes.snapshots(scenes.waves(scenes.line(4), [25], [1]), 240, 0.01)


def assert_same(data, expected=SIGNALS, **options):
    found, wanted = (
        estimate(each, method="bartlett", noise_variance=0, **own).power
        for each, own in ((data, options), (expected, {}))
    )
    np.testing.assert_allclose(found, wanted, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "number", "zero"),
    [
        ("cf32", "<f4", 0),
        ("cfile", "<f4", 0),
        ("cs16", "<i2", 0),
        ("ci16_be", ">i2", 0),
        ("cs8", "i1", 0),
        ("cu8", "u1", 127.5),
    ],
)
def test_raw_samples_by_their_name_or_by_the_option(name, number, zero):
    stored = np.round(np.ascontiguousarray(25 * SIGNALS.T).view(float) + zero)
    content, expected = stored.astype(number).tobytes(), (stored - zero).view(complex).T
    for file in (f"a.{name}", "a.bin"):
        Path(file).write_bytes(content)
    assert_same(f"a.{name}", expected, antennas=4)
    assert "--sample-type" in aps("estimate a.bin --antennas 4", status=2)
    assert_same("a.bin", expected, antennas=4, sample_type=name)
    assert_same(f"a.{name}", expected[[3, 1]], antennas=4, channels="3,1")


def test_raw_samples_that_do_not_divide_and_the_remedy():
    SIGNALS.T.astype("<c8").tofile("a.cf32")
    assert "Give --antennas" in aps("estimate a.cf32", status=2)
    assert "Check --antennas" in aps("estimate a.cf32 --antennas 7", status=2)
    content = Path("a.cf32").read_bytes()
    Path("a.cf32").write_bytes(content[:-5])
    assert "first 7,648 bytes" in aps("estimate a.cf32 --antennas 4", status=2)
    Path("a.cf32").write_bytes(content[:7648])
    assert_same("a.cf32", SIGNALS[:, :-1], antennas=4)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "FLOAT"])
def test_wav_files(subtype):
    sound, options = wideband.talkers(4, [-30], samples=4000) / 8, {"spacing": "40mm", "speed": 343}
    soundfile.write("all.wav", sound, 16000, subtype)
    for number in range(4):
        soundfile.write(f"{number}.wav", sound[:, number], 16000, subtype)
    for data in ("all.wav", [f"{number}.wav" for number in range(4)]):
        (path,) = estimate(data, **options).paths
        assert (path.azimuth_deg, 64 * path.power) == pytest.approx((-30, 1), abs=0.5)
    Path("all.wav").write_bytes(Path("all.wav").read_bytes()[:-100])
    assert "truncated" in aps("estimate all.wav", status=2)


def test_a_file_for_each_antenna():
    names = ["a.npy", "b.cf32", "c.csv", "d.npy"]
    np.save("a.npy", SIGNALS[0])
    SIGNALS[1].astype("<c8").tofile("b.cf32")
    np.savetxt(
        "c.csv", np.c_[SIGNALS[2].real, SIGNALS[2].imag], delimiter=",", header="I,Q", comments=""
    )
    np.save("d.npy", SIGNALS[3:])
    assert_same(names)
    assert "+25.0°" in aps("estimate", names)
    assert "is an input" in aps("estimate", names, "--out d.npy", status=2)
    assert "given twice" in aps("estimate a.npy a.npy", status=2)
    np.save("d.npy", SIGNALS[3, :200])
    assert warned("from 200 to 240", names).snapshots == 200


def test_a_shells_order_gets_a_warning():
    signals = scenes.snapshots(scenes.waves(scenes.line(11), [25], [1]), 100, 0.01)
    names = [f"ch{number}.npy" for number in range(11)]
    for name, row in zip(names, signals, strict=True):
        np.save(name, row)
    estimate(names)
    warned("ch0.npy, ch1.npy, ch10.npy, ch2.npy", sorted(names))


def save(name, samples, captures=({},), **fields):
    samples.T.astype("<c8").tofile(f"{name}.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:num_channels": len(samples)} | {
        key.replace("_", ":", 1): value for key, value in fields.items()
    }
    captures = [{"core:sample_start": 0, "core:frequency": 299_792_458} | each for each in captures]
    Path(f"{name}.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))


def collect(order, **fields):
    streams = [{"name": f"rx{number}", "hash": ""} for number in order]
    Path("all.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams} | fields})
    )
    return "all.sigmf-collection"


def test_the_geometry_of_a_recording_or_of_its_collection_unless_the_user_gives_one():
    points = [{"point": [0, -0.5 * number, 0]} for number in range(4)]
    save("a", SIGNALS, [{"spatial:element_geometry": points}])
    for number in range(4):
        save(f"rx{number}", SIGNALS[number : number + 1], spatial_channel_index=number)
    for name in ("a.sigmf-meta", collect([2, 0, 3, 1], **{"spatial:element_geometry": points})):
        assert estimate(name).paths[0].azimuth_deg == pytest.approx(-25, abs=0.2)
        own = estimate(name, spacing=0.5)
        assert own.paths[0].azimuth_deg == pytest.approx(25, abs=0.2)
        assert any("takes the place" in note for note in own.notes)


def test_phase_offsets_are_undone_unless_a_calibration_takes_their_place():
    for number, degrees in enumerate([0, 40, -100, 170]):
        turned = SIGNALS[number : number + 1] * np.exp(1j * np.radians(degrees))
        save(f"rx{number}", turned, [{"spatial:phase_offset": degrees}])
    assert_same(collect(range(4)))
    gains = aps_cli.calibrate("all.sigmf-collection", azimuth=25)
    path = estimate("all.sigmf-collection", calibration=gains).paths[0]
    assert path.azimuth_deg == pytest.approx(25, abs=0.1)


def test_calibration_captures_are_left_out_and_streams_are_aligned():
    tone = np.full((4, 60), 9)
    captures = [{"spatial:calibration": {"caltype": "tone"}}, {"core:sample_start": 60}]
    save("a", np.c_[tone, SIGNALS], captures)
    assert_same("a.sigmf-meta")
    for number in range(4):  # The second starts late, and the third loses some samples.
        kept = {1: np.r_[7:240], 2: np.r_[:100, 130:240]}.get(number, np.r_[:240])
        captures = [{"core:global_index": 1000 + int(kept[0])}]
        if number == 2:
            captures.append({"core:sample_start": 100, "core:global_index": 1130})
        save(f"rx{number}", SIGNALS[number : number + 1, kept], captures)
    assert_same(collect(range(4)), SIGNALS[:, np.r_[7:100, 130:240]])


@pytest.mark.parametrize("first", [0, 5000])
def test_captures_may_count_from_the_offset_or_from_zero(first):
    captures = [{"core:sample_start": first + start, "core:header_bytes": 4} for start in (0, 120)]
    save("a", SIGNALS, captures, core_offset=5000)
    content = Path("a.sigmf-data").read_bytes()
    Path("a.sigmf-data").write_bytes(b"head" + content[:3840] + b"head" + content[3840:])
    assert_same("a.sigmf-meta")


def test_an_unknown_required_extension_is_refused_and_the_remedy_works():
    save("a", SIGNALS, core_extensions=[{"name": "packed", "version": "1", "optional": False}])
    message = aps("estimate a.sigmf-meta", status=2)
    assert "+25.0°" in aps(message.split("`")[1].removeprefix("aps "))
    save("a", SIGNALS, core_extensions=[{"name": "packed", "version": "1", "optional": True}])
    assert_same("a.sigmf-meta")
