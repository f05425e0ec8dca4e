"""Files with links, odd types and false promises, and our own parsers on any bytes."""

import json
import tarfile
import tracemalloc
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.io import savemat

from aps_cli import InputError, estimate
from aps_cli.formats import contents
from aps_cli.formats.table import open_contents
from aps_cli.recordings import tensor
from tests import scenes
from tests.conftest import aps, warned

SIGNALS, OTHER = (
    scenes.snapshots(scenes.waves(scenes.line(4), [a], [1]), 240, 0.01).T for a in (25, -40)
)
in_one_folder = settings(
    max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


def numbers(name, key=None, channels=None):
    return open_contents(Path(name), channels=channels).numbers(key).load()


def test_hdf5_links_dots_and_odd_neighbours():
    with h5py.File("a.h5", "w") as file:
        file["run/x"], file["run.x"] = SIGNALS, OTHER
        file["hard"], file["soft"] = file["run/x"], h5py.SoftLink("/run/x")
        file["latest"], file["run/back"] = h5py.SoftLink("run"), file["run"]
        file["circle"], file["dangling"] = h5py.SoftLink("circle"), h5py.SoftLink("nowhere")
        file.create_dataset("references", (2,), h5py.ref_dtype)
        odd = h5py.h5t.STD_I32LE.copy()
        odd.set_size(3)
        h5py.h5d.create(file.id, b"odd", odd, h5py.h5s.create_simple((5,)))
    for key in ("run/x", "hard", "soft", "latest/x"):
        np.testing.assert_array_equal(numbers("a.h5", key), SIGNALS)
    np.testing.assert_array_equal(numbers("a.h5", "run.x"), OTHER)


def test_an_external_link_is_named_and_never_followed():
    with h5py.File("other.h5", "w") as file:
        file["x"] = SIGNALS
    with h5py.File("a.h5", "w") as file:
        file["cal"], file["iq"] = OTHER, h5py.ExternalLink("other.h5", "/")
        file["through"] = h5py.SoftLink("/iq/x")
    warned("'iq' (to other.h5)", "a.h5")
    assert "not followed" in aps("estimate a.h5 --key through", status=2)


def test_an_array_type_of_two_numbers_is_complex():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", SIGNALS.shape, ("<f8", (2,)))[...] = np.dstack(
            [SIGNALS.real, SIGNALS.imag]
        )
    for axes in (None, "snapshot,antenna,re-im"):
        np.testing.assert_array_equal(estimate("a.h5", axes=axes).power, estimate(SIGNALS).power)


def test_a_virtual_dataset_needs_all_its_sources():
    Path("data").mkdir()
    layout = h5py.VirtualLayout(SIGNALS.shape, complex)
    for part in range(2):
        with h5py.File(f"data/{part}.h5", "w") as file:
            file["x"] = SIGNALS[120 * part :][:120]
        layout[120 * part : 120 * part + 120] = h5py.VirtualSource(f"{part}.h5", "x", (120, 4))
    with h5py.File("data/all.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    np.testing.assert_array_equal(numbers("data/all.h5"), SIGNALS)
    Path("data/1.h5").unlink()
    assert "1.h5 is missing" in aps("estimate data/all.h5", status=2)


@pytest.mark.parametrize(
    ("shape", "chunks"), [((10**12, 8), True), ((1000,) * 3, True), ((10**9, 4), None)]
)
def test_a_dataset_that_was_never_written_is_refused(shape, chunks):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", shape, np.complex64, chunks=chunks)
    assert "was ever written" in aps("estimate a.h5", status=2)


def test_a_dataset_that_is_partly_written_gets_a_warning():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", (300, 4), complex, chunks=(60, 4))[:240] = SIGNALS
    warned("only 80% of that", "a.h5")


@pytest.mark.parametrize("is_compressed", [True, False])
def test_a_field_of_a_struct_is_read_without_its_neighbours(is_compressed):
    large = np.zeros((3000, 2000))
    savemat(
        "a.mat",
        {"s": {"before": large, "Y": SIGNALS, "after": large}},
        do_compression=is_compressed,
    )
    tracemalloc.start()
    np.testing.assert_array_equal(numbers("a.mat", "s.Y"), SIGNALS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.nbytes / 8


def test_small_integers_do_not_wrap_around():
    gains = np.array([0, 10, 0], dtype=np.uint8)
    savemat("gain.mat", {"azimuth_deg": np.array([-90, 0, 90], np.int8), "gain_db": gains})
    savemat("exact.mat", {"azimuth_deg": [-90.0, 0, 90], "gain_db": gains.astype(float)})
    found, expected = (estimate(SIGNALS, element=name).power for name in ("gain.mat", "exact.mat"))
    np.testing.assert_array_equal(found, expected)


def test_a_compressed_collection_is_unpacked_a_fixed_number_of_times(monkeypatch):
    import gzip

    for number, column in enumerate(np.tile(SIGNALS, (20, 1)).T):
        column.astype("<c8").tofile(f"{number}.sigmf-data")
        Path(f"{number}.sigmf-meta").write_text(
            json.dumps({"global": {"core:datatype": "cf32_le"}})
        )
    streams = [{"name": str(number)} for number in range(4)]
    Path("a.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    with tarfile.open("a.sigmf.gz", "w:gz") as archive:
        for path in Path().glob("*.sigmf-*"):
            archive.add(path)
    rewinds, rewind = [], gzip._GzipReader._rewind
    monkeypatch.setattr(gzip._GzipReader, "_rewind", lambda self: rewinds.append(1) or rewind(self))
    monkeypatch.setattr(tensor, "_NUMBERS_AT_ONCE", 400)
    monkeypatch.setattr(contents, "_READ_WHOLE_BELOW", 0)
    estimate("a.sigmf.gz", method="bartlett")
    assert len(rewinds) < 20  # There are 48 blocks of 4 channels.


PARTS = st.floats(-(2.0**100), 2.0**100, width=32)
FINITE = st.builds(complex, PARTS, PARTS)
MATRICES = arrays(np.complex64, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=FINITE)
SPELLINGS = [
    "{0!r}{1:+}j",
    "({0!r}{1:+}j)",
    "{0!r}{1:+}i",
    "{0!r} {1:+}i",
    "{0!r} {1:+} i",
    "({0!r},{1!r})",
]


@in_one_folder
@given(
    MATRICES,
    st.sampled_from(SPELLINGS),
    st.sampled_from([", ", ";", "\t", "  "]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_text_is_read_back(matrix, spelling, separator, ending):
    lines = (
        separator.join(spelling.format(z.real, z.imag) for z in row) for row in matrix.tolist()
    )
    Path("a.txt").write_bytes(ending.join(lines).encode())
    np.testing.assert_array_equal(open_contents(Path("a.txt")).table.values, matrix)


def octave_text(matrix):
    rows = ("".join(f" ({z.real!r},{z.imag!r})" for z in row) for row in matrix.tolist())
    head = "# name: Y\n# type: complex matrix\n# rows: {}\n# columns: {}\n".format(*matrix.shape)
    return (head + "\n".join(rows) + "\n").encode()


@in_one_folder
@given(MATRICES)
def test_octave_raw_and_sigmf_are_read_back(matrix):
    Path("a.txt").write_bytes(octave_text(matrix))
    for name in ("a.cf32", "a.sigmf-data"):
        matrix.tofile(name)
    fields = {"core:datatype": "cf32_le", "core:num_channels": matrix.shape[1]}
    Path("a.sigmf-meta").write_text(json.dumps({"global": fields}))
    for name in ("a.txt", "a.cf32", "a.sigmf-meta"):
        np.testing.assert_array_equal(numbers(name, channels=matrix.shape[1]), matrix)


def estimated_or_refused(name, **options):
    with suppress(InputError):
        result = estimate(name, method="bartlett", points=20, **options)
        assert np.isfinite(result.power).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@in_one_folder
@given(st.sampled_from(["text", "octave", "mat", "raw"]), st.data())
def test_any_damage_gives_a_result_or_a_message(kind, data):
    savemat("a.mat", {"s": {"Y": SIGNALS[:9], "name": "x"}}, do_compression=False)
    content = {
        "text": "\n".join(" ".join(map(str, row)) for row in SIGNALS[:9]).encode(),
        "octave": octave_text(SIGNALS[:9]),
        "mat": Path("a.mat").read_bytes(),
        "raw": SIGNALS[:40].astype("<c8").tobytes(),
    }[kind]
    start = data.draw(st.integers(0, len(content)))
    patch = data.draw(
        st.binary(max_size=40) | st.text("0123456789e+-.,;() ij#\n", max_size=12).map(str.encode)
    )
    end = data.draw(st.sampled_from([start, start + len(patch), len(content)]))
    path = Path("b.cf32" if kind == "raw" else "b.dat")
    path.write_bytes(content[:start] + patch + content[end:])
    estimated_or_refused(path, antennas=4)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["point", "name", "optional"]), inner)
    ),
    max_leaves=6,
)
SIGMF_KEYS = [
    "core:datatype",
    "core:num_channels",
    "core:sample_rate",
    "core:offset",
    "core:trailing_bytes",
    "core:dataset",
    "core:extensions",
    "core:sample_start",
    "core:global_index",
    "core:header_bytes",
    "core:frequency",
    "spatial:channel_index",
    "spatial:element_geometry",
    "spatial:phase_offset",
    "spatial:calibration",
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(in_one_folder, max_examples=200)
@given(st.dictionaries(st.sampled_from(SIGMF_KEYS), JSON, max_size=2))
def test_any_sigmf_metadata_gives_a_result_or_a_message(fields):
    SIGNALS.astype("<c8").tofile("a.sigmf-data")
    usual = {"core:datatype": "cf32_le", "core:num_channels": 4, "core:sample_rate": 1e6}
    captures = [{"core:sample_start": start, "core:frequency": 1e9} | fields for start in (0, 100)]
    Path("a.sigmf-meta").write_text(json.dumps({"global": usual | fields, "captures": captures}))
    estimated_or_refused("a.sigmf-meta")
