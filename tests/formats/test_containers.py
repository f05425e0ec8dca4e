"""Variables inside structs, cells, groups and archives, and damaged files of our own parsers."""

import contextlib
import io
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

from aps_cli import InputError, estimate
from aps_cli.formats.table import open_contents
from tests.conftest import aps, warned
from tests.recordings.test_recordings import SIGNALS, assert_same, save_sigmf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MADE = Path(__file__).parents[1] / "made"
# What tests/made/make.m puts into each of its files.
R = np.array([[2, 1 + 2j, 0], [1 - 2j, 3, -1j], [0, 1j, 4]])
KEYS = {
    "R": R,
    "old.R": R.T,
    "old.deep.Y": 2 * R,
    "c{2}": 3 * R,
    "S": 4 * R,
    "G": 5 * R,
    "runs(2).Y": 7 * R,
}


def read(path, key=None):
    return open_contents(Path(path)).choose(key).load()


@pytest.mark.parametrize("name", ["text.txt", "v7.mat", "hdf5.h5"])
def test_files_that_octave_wrote(name):
    for key, expected in KEYS.items():
        if not (name == "hdf5.h5" and key.startswith("runs")):
            np.testing.assert_array_equal(read(MADE / name, key), expected)
    with pytest.raises(InputError, match="no numeric variable 'Y'"):
        read(MADE / name, "Y")
    with pytest.raises(InputError, match=r"several variables: .*old\.R"):
        read(MADE / name)


def test_octaves_other_formats():
    np.testing.assert_array_equal(read(MADE / "v4.mat"), R)
    assert "save -v7" in aps("estimate", MADE / "binary.bin", status=2)


def test_the_top_level_matrix_is_taken_with_a_warning():
    savemat("a.mat", {"cal": SIGNALS.conj(), "meas": {"Y": SIGNALS, "fc": 1e9}, "note": "text"})
    assert warned("also holds meas.Y", "a.mat").peaks_deg == pytest.approx([-25], abs=0.2)
    assert_same("a.mat", key="meas.Y")
    savemat("a.mat", {"meas": {"Y": sparse.csc_array(SIGNALS), "fc": 1e9}})
    assert_same("a.mat")


def test_a_matlab_object_is_passed_over():
    def element(kind, content):
        return np.array([kind, len(content)], "<u4").tobytes() + content + bytes(-len(content) % 8)

    savemat(inner := io.BytesIO(), {"x": np.uint32([1, 2])})
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    opaque = element(
        14, element(6, np.array([17, 0], "<u4").tobytes()) + names + inner.getvalue()[128:]
    )
    savemat("a.mat", {"Y": SIGNALS})
    Path("a.mat").write_bytes(Path("a.mat").read_bytes() + opaque)
    assert_same("a.mat")


def test_matlab_73_structs_cells_and_sparse_matrices():
    def put(group, name, values, kind="double"):
        group[name] = values
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name].ref

    compound = np.rec.fromarrays([R.T.real, R.T.imag], names="real,imag")
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        hidden, struct, matrix = map(file.create_group, ("#refs#", "meas", "S"))
        put(struct, "R", compound)
        put(
            file,
            "c",
            np.array([[put(hidden, "a", [[1.0]]), put(hidden, "b", compound)]], h5py.ref_dtype),
            "cell",
        )
        put(file, "label", np.ones((6, 2), "u4"), "string")
        columns = sparse.csc_array(np.triu(R.real))
        matrix.update(data=columns.data, ir=columns.indices, jc=columns.indptr)
        matrix.attrs.update(MATLAB_sparse=3, MATLAB_class=np.bytes_("double"))
    for key, expected in {"meas.R": R, "meas/R": R, "c{2}": R, None: np.triu(R.real)}.items():
        np.testing.assert_array_equal(read("a.mat", key), expected)


@pytest.mark.parametrize("names", ["r,i", "re,im", "Real,Imag", "I,Q", "q,i", "imag,real"])
def test_hdf5_compounds_of_integers_behind_a_user_block(names):
    counts = np.round(1000 * SIGNALS)
    parts = [counts.real, counts.imag][:: -1 if names[0] in "qi" else 1]
    with h5py.File("a.h5", "w", userblock_size=2048) as file:
        file["iq"] = np.rec.fromarrays(np.int16(parts), names=names)
    assert_same("a.h5", counts)


@pytest.mark.parametrize(
    ("names", "key"), [(("y/real", "y/imag"), "y"), (("Y_re", "Y_im"), None), (("I", "Q"), None)]
)
def test_separate_real_and_imaginary_parts(names, key):
    parts = dict(zip(names, (SIGNALS.real, SIGNALS.imag), strict=True))
    with h5py.File("a.h5", "w") as file:
        file.update(parts)
    np.savez("a.npz", **parts)
    assert_same("a.h5", key=key)
    assert_same("a.npz", key=key)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled").absolute(),)


def test_a_pickled_entry_is_never_loaded():
    np.savez("a.npz", Y=SIGNALS, settings=np.array([Trap()]))
    assert_same("a.npz")
    assert "no numeric variable" in aps("estimate a.npz --key settings", status=2)
    assert not Path("unpickled").exists()


def columns_text(header, order=range(8)):
    numbers = np.ascontiguousarray(SIGNALS.T).view(float)[:, order]
    return header + "\n" + "\n".join(",".join(map(str, row)) for row in numbers)


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("I0,Q0,I1,Q1,I2,Q2,I3,Q3", range(8)),
        ("ch1_q,ch1_i,ch2_q,ch2_i,ch3_q,ch3_i,ch4_q,ch4_i", [1, 0, 3, 2, 5, 4, 7, 6]),
        ("re1,re2,re3,re4,im1,im2,im3,im4\n" + ",".join(["mV"] * 8), [0, 2, 4, 6, 1, 3, 5, 7]),
        ("I10,Q10,I2,Q2,I1,Q1,I0,Q0", [6, 7, 4, 5, 2, 3, 0, 1]),
        ("aRe,aIm,bRe,bIm,cRe,cIm,dRe,dIm", range(8)),
        ("A,,B,,C,,D,\nI,Q,I,Q,I,Q,I,Q", range(8)),
    ],
)
def test_columns_are_paired_by_their_names(header, order):
    Path("a.csv").write_text(columns_text(header, list(order)))
    assert_same("a.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (columns_text("I0,Q0,I1,Q1,I2,Q2,I3", range(7)), "'i3' has no partner"),
        ("2.0,(1.5)\n(1.5),2.0", "may mean a negative number"),
        ("2,0;(1,5)\n(1,5);2,0", "may mean a negative number"),
    ],
    ids=["partner", "brackets", "decimal comma"],
)
def test_doubtful_text_is_refused(text, message):
    Path("a.csv").write_text(text)
    assert message in aps("estimate a.csv", status=2)


@pytest.mark.parametrize("name", ["a.csv", "a.txt", "a.sigmf-meta", "a.sigmf-data"])
@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.floats(0, 1),
    st.integers(0, 60),
    st.sampled_from(["cut", "drop", "repeat", "replace"]),
    st.binary(max_size=4) | st.sampled_from([b"9" * 12, b"-1", b"\n", b"1e999", b"null"]),
)
def test_a_damaged_file_gives_a_result_or_a_message(name, place, length, damage, junk):
    save_sigmf("a", SIGNALS[:, :20], captures=[{"frequency": 1e9, "header_bytes": 0}])
    Path("a.csv").write_text("\n".join(columns_text("I0,Q0,I1,Q1", range(4)).split("\n")[:12]))
    Path("a.txt").write_bytes((MADE / "text.txt").read_bytes())
    whole = Path(name).read_bytes()
    start = int(place * len(whole))
    before, part, after = whole[:start], whole[start : start + length], whole[start + length :]
    middle = {"drop": b"", "repeat": 3 * part, "replace": junk + part[len(junk) :]}
    Path(name).write_bytes(before if damage == "cut" else before + middle[damage] + after)
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = estimate(name, method="bartlett", key="old.R" if name == "a.txt" else None)
        assert np.isfinite(result.power).all()
