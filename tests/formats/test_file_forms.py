"""Files as people save them give the same result as a clean one."""

import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import aps_cli
from aps_cli.errors import InputError
from aps_cli.formats.text import parse_table
from aps_cli.inputs.positions import read_positions
from tests import scenes
from tests.conftest import aps

SIGNALS = scenes.snapshots(scenes.exact_covariance(scenes.spectrum(), scenes.line(6)), 80)
COVARIANCE = scenes.sample_covariance(SIGNALS)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
both_kinds = pytest.mark.parametrize(
    "values", [COVARIANCE, SIGNALS, SIGNALS.T], ids=["covariance", "rows", "columns"]
)


def spectrum_of(data, **options):
    return aps_cli.estimate(data, method="bartlett", noise_variance=0.1, **options).power


def assert_reads(path, **options):
    np.testing.assert_allclose(spectrum_of(path, **options), spectrum_of(COVARIANCE), atol=1e-5)


def text(values, cell="{0:.9f}{1:+.9f}i", separator=",", end="\n"):
    return "".join(separator.join(cell.format(z.real, z.imag) for z in row) + end for row in values)


def indexed(values, label="{}"):
    return "".join(f"{label.format(n)},{line}\n" for n, line in enumerate(text(values).split()))


def names(values, pattern):
    return ",".join(pattern.format(n) for n in range(values.shape[1])) + "\n"


def save_matlab_73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.rec.fromarrays([values.T.real, values.T.imag], names="real,imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def octave(values):
    head = (
        "# Created by Octave\n# name: n\n# type: scalar\n6\n\n\n# name: R\n# type: complex matrix\n"
    )
    if values.ndim == 3:
        size = f"# ndims: 3\n {' '.join(map(str, values.shape))}\n"
        values = values.reshape(-1, 1, order="F")
    else:
        size = "# rows: {}\n# columns: {}\n".format(*values.shape)
    return head + size + text(values, " ({0:.9g},{1:.9g})", "") + "\n\n"


TEXT_FORMS = {
    "i": text,
    "j": lambda v: text(v, "{0:.9f}{1:+.9f}j"),
    "numpy": lambda v: text(v, " ({0:.9e}{1:+.9e}j)", " "),
    "plus minus": lambda v: text(v, "{0:.9e}+{1:.9e}i"),
    "spaced, commas": lambda v: text(v, "{0:.9f} + {1:.9f}i", ", ").replace("+ -", "- "),
    "spaced, spaces": lambda v: text(v, "{0:.9f} + {1:.9f}i", "   ").replace("+ -", "- "),
    "space before sign": lambda v: text(v, "{0:.9f} {1:+.9f}i", " "),
    "pairs": lambda v: text(v, "({0:.9f},{1:.9f})", " "),
    "decimal commas": lambda v: text(v, separator=";").replace(".", ","),
    "quoted decimal commas": lambda v: text(v, '"{0:.9f}{1:+.9f}i"').replace(".", ","),
    "all quoted": lambda v: text(v, '"{0:.9f}{1:+.9f}i"'),
    "remarks": lambda v: text(v, end=',"fine, checked"\n'),
    "tabs": lambda v: text(v, separator="\t"),
    "trailing comma": lambda v: text(v, end=",\n"),
    "trailing semicolon": lambda v: text(v, end=";\r\n"),
    "title and header": lambda v: "Run 7 of 2024\n\n" + names(v, "ant {}") + text(v),
    "comments": lambda v: "% by hand\n# 1,2\n" + text(v, end="  # row\n\n"),
    "index": indexed,
    "row labels": lambda v: indexed(v, "row{}"),
    "data frame": lambda v: "," + names(v, "{}") + indexed(v),
    "data frame, no index": lambda v: names(v, "{}") + text(v),
    "re and im": lambda v: names(v, "re{0},im{0}") + text(v, "{0:.9f},{1:.9f}"),
    "octave": octave,
}
BINARY_FORMS = {
    "a.npy": np.save,
    "single.npy": lambda path, v: np.save(path, np.asfortranarray(v, np.complex64)),
    "a.npz": lambda path, v: np.savez_compressed(path, R=v, rate=1e6, note="text"),
    "v5.mat": lambda path, v: savemat(path, {"R": v, "f": 2e9, "s": "text"}, do_compression=True),
    "v73.mat": lambda path, v: save_matlab_73(path, R=v),
}


@both_kinds
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text(form, values):
    Path("a.txt").write_text(TEXT_FORMS[form](values))
    assert_reads("a.txt")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(encoding):
    Path("a.csv").write_text("Messung für 90°\n" + text(COVARIANCE), encoding)
    assert_reads("a.csv")


@both_kinds
@pytest.mark.parametrize("name", BINARY_FORMS)
def test_binary(name, values):
    BINARY_FORMS[name](name, values)
    assert_reads(name)


@pytest.mark.parametrize("name", [*BINARY_FORMS, "octave.txt"])
@pytest.mark.parametrize("users_axis", [0, 2])
def test_stacks(name, users_axis):
    users = [COVARIANCE, COVARIANCE.conj(), 2 * COVARIANCE]
    save = BINARY_FORMS.get(name, lambda path, v: Path(path).write_text(octave(v)))
    save(name, np.stack(users, axis=users_axis))
    np.testing.assert_allclose(spectrum_of(name), [spectrum_of(user) for user in users], atol=1e-5)


@given(st.lists(st.complex_numbers(allow_nan=False, allow_infinity=False), min_size=2, max_size=5))
def test_whatever_python_prints_is_read_back(numbers):
    for separator in (",", "; ", "\t"):
        assert parse_table(separator.join(map(str, numbers))).values.tolist() == [numbers]


def test_what_is_truly_ambiguous_names_the_option_that_settles_it():
    np.savez("two.npz", up=COVARIANCE, down=COVARIANCE.conj())
    assert "up, down. Pick one with --key" in aps("estimate two.npz", status=2)
    assert "Did you mean 'down'?" in aps("estimate two.npz --key dwn", status=2)
    assert_reads("two.npz", key="up")
    square = SIGNALS[:, :6]
    np.save("square.npy", square.T)
    assert "--layout" in aps("estimate square.npy", status=2)
    np.testing.assert_allclose(
        spectrum_of("square.npy", layout="antenna-columns"),
        spectrum_of(scenes.sample_covariance(square)),
    )


@pytest.mark.parametrize("name", BINARY_FORMS)
def test_truncated_binary_files(name):
    BINARY_FORMS[name](name, SIGNALS)
    Path(name).write_bytes(Path(name).read_bytes()[:2000])
    assert "truncated or damaged" in aps("estimate", name, status=2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"Dear colleague,\nsee attached.\n", "no table of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (pickle.dumps(COVARIANCE), "pickled"),
        (text(COVARIANCE)[:-40].encode(), "Line 6 has 5 values"),
        (text(COVARIANCE[:-1]).encode(), "truncated"),
        (text(COVARIANCE).replace("i", "x", 1).encode(), "Line 1: "),
        (("1.0e-14 *\n" + text(COVARIANCE)).encode(), "scale factor"),
    ],
    ids=["empty", "prose", "picture", "pickle", "cut line", "lost line", "typo", "display"],
)
def test_wrong_files(content, message):
    Path("a.dat").write_bytes(content)
    output = aps("estimate a.dat", status=2)
    assert output.startswith("Error: a.dat: ")
    assert message in output


class Trap:
    def __reduce__(self):
        return Path("unpickled").touch, ()


@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
def test_pickles_inside_numpy_files_are_never_loaded(name):
    (np.save if name == "a.npy" else np.savez)(name, np.array([Trap(), Trap()]))
    assert "pickled" in aps("estimate", name, status=2)
    assert not Path("unpickled").exists()


def test_oversized_input_is_refused_from_its_header():
    with Path("a.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.write("a.npy")
    with h5py.File("a.mat", "w") as file:
        file.create_dataset("R", (10**6, 10**6), "f8", chunks=(10, 10))
    with Path("a.txt").open("wb") as file:
        file.truncate(300_000_000)
    for name in ("a.npy", "a.npz", "a.txt"):
        assert "limit of" in aps("estimate", name, status=2)
    assert "only 0% of that was ever written" in aps("estimate a.mat", status=2)


@pytest.mark.parametrize(
    "content",
    [
        "0,1,2\n0,0.5,0\n0,-1,0.25",
        "x y z\n0 1 2\n0 0.5 0\n0 -1 0.25",
        "name;Z;Y\nA;2;1\nB;0;0,5\nC;0,25;-1",
        "# y, z\n1, 2\n0.5, 0\n-1, 0.25",
        "antenna,x,y,z\nname,m,m,m\n1a,0,1,2\n1b,0,0.5,0\n2a,0,-1,0.25",
        "north 0 1 2\nI 0 0.5 0\nE1 0 -1 0.25",
        "1\t0\t1\t2\n2\t0\t0.5\t0\n3\t0\t-1\t0.25",
    ],
)
def test_positions(content):
    Path("p.csv").write_text(content)
    assert read_positions(Path("p.csv")).places.tolist() == [[0, 1, 2], [0, 0.5, 0], [0, -1, 0.25]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1\n2,3", "header"),
        ("y (ft)\n0\n1", "wavelengths"),
        ("0,0,0\n#DIV/0!,1,1\n0,2,2", "finite"),
        ("x,y,z\n0,0,\n0,1,", "finite"),
    ],
)
def test_unclear_positions(content, message):
    Path("p.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_positions(Path("p.csv"))


@pytest.mark.parametrize("text", ["hertz,remark\n5,good\n6,good\n", "name,hertz\na,5\nb,6\n"])
def test_one_column_of_numbers_beside_one_of_words(text):
    assert parse_table(text).values.ravel().tolist() == [5, 6]
