"""The messages that name an option as their remedy. Each remedy is followed here, and must work.

Those about time, frequency, raw samples and faulty receivers are followed beside their features.
"""

import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from aps_cli.commands.main import main
from tests import scenes
from tests.conftest import aps
from tests.correlated import normal, response, white

GENERATOR = np.random.default_rng(0)
SIGNALS = white(GENERATOR, 25, 8, 300)[0]
COVARIANCE = scenes.sample_covariance(SIGNALS)
ABOVE = scenes.snapshots(scenes.waves(scenes.ring(8, 0.6) * np.cos(np.radians(50)), [25], [1]), 300)
ECHO = np.outer(response(8, [25, -10]) @ [1, 0.9j], normal(GENERATOR, 300)) + 0.1 * normal(
    GENERATOR, 8, 300
)
PAIRS = np.stack([white(GENERATOR, 25, 8, 300)[0] for _ in range(2)], axis=1).reshape(16, -1)
PANEL = scenes.snapshots(scenes.waves(scenes.panel(2, 4), [25], [1]), 300)
DATA = {
    "y": SIGNALS,
    "r": COVARIANCE,
    "offset": SIGNALS + 1,
    "above": ABOVE,
    "echo": ECHO,
    "pairs": PAIRS,
    "columns": PANEL.reshape(2, 4, -1).swapaxes(0, 1).reshape(8, -1),
    "wide": scenes.snapshots(scenes.waves(scenes.line(8) * 1.6, [25], [1]), 300),
    "square": SIGNALS[:, :8],
    "one": SIGNALS[:, np.abs(SIGNALS[0]).argmax()],
    "cube": SIGNALS.reshape(8, 10, 30),
    "stack": np.array([COVARIANCE] * 3),
    "singular": np.outer(response(8, 25), response(8, 25).conj()),
}
# The data and options that cause it, a part of the message, and the options with the remedy.
CASES = [
    ("offset", "give --remove-mean", "offset --remove-mean"),
    ("above --radius 0.6", "--elevation 0 90", "above --radius 0.6 --elevation 0 90"),
    ("echo --method nnls", "--coherent", "echo --method nnls --coherent"),
    ("pairs", "--order column,pol", "pairs --order column,pol"),
    ("columns --panel 2x4", "--order column,row", "columns --panel 2x4 --order column,row"),
    ("wide --spacing 0.8", "--sector -38.6 38.6", "wide --spacing 0.8 --sector -38.6 38.6"),
    ("y --points 5", "Raise --points", "y --points 100"),
    ("y --noise-variance 5", "Lower --noise-variance", "y --noise-variance 0.04"),
    ("singular", "give --snapshots", "singular --snapshots 100"),
    ("square", "--layout antenna-rows", "square --layout antenna-rows"),
    ("y --layout covariance", "Change --layout", "y --layout antenna-rows"),
    ("stack --layout users-last", "Leave out --layout", "stack"),
    ("y --snapshots 7", "Omit --snapshots", "y"),
    ("r --remove-mean", "Give --remove-mean the snapshots", "y --remove-mean"),
    ("r --window 9", "Give --window the snapshots", "y --window 150"),
    ("cube", "--axes antenna,snapshot,snapshot", "cube --axes antenna,snapshot,snapshot"),
    ("cube --axes antenna,snapshot", "needs 3 names", "cube --axes antenna,snapshot,snapshot"),
    ("pairs --panel 1x8", "put pol in --order", "pairs --panel 1x8 --order column,pol"),
    ("y --antennas 5", "Correct --antennas", "y --antennas 8"),
    ("y --spacing 62.5mm", "--frequency", "y --spacing 62.5mm --frequency 2.4GHz"),
    ("y --spacing 625 --frequency 2.4GHz", "62.5mm", "y --spacing 62.5mm --frequency 2.4GHz"),
    (
        "y --spacing 0.0625 --frequency 2.4GHz",
        "Give their unit",
        "y --spacing 0.0625m --frequency 2.4GHz",
    ),
    ("y --method nnls --sources 1", "use auto, music or esprit", "y --method esprit --sources 1"),
    ("y --method haugazeau", "or use auto", "y"),
    ("y --to-calibration r.npy", "Leave it out", "y"),
    ("y --sample-type cf32", "Omit --sample-type", "y"),
    (
        "above --radius 0.6 --elevation 0 90 --coherent",
        "Leave it out",
        "above --radius 0.6 --elevation 0 90",
    ),
]


def estimated(words):
    name, *options = words.split()
    np.save(f"{name}.npy", DATA[name])
    return CliRunner().invoke(main, ["estimate", f"{name}.npy", *options], catch_exceptions=False)


@pytest.mark.parametrize(("cause", "message", "remedy"), CASES)
def test_the_remedy_ends_the_trouble_and_finds_the_source(cause, message, remedy):
    assert message in estimated(cause).output
    result = estimated(remedy)
    assert result.exit_code == 0, result.output
    assert "Warning" not in result.output
    assert re.search(r"\+2(4\.[5-9]|5\.[0-5])°", result.output), result.output


def test_the_remedies_of_one_snapshot_and_of_several_variables():
    assert "--antennas 8" in estimated("one").output
    assert "+2" in estimated("one --antennas 8").output
    np.savez("two.npz", a=SIGNALS, b=SIGNALS)
    assert "--key" in aps("estimate two.npz", status=2)
    assert "+25.0°" in aps("estimate two.npz --key b")


def test_the_remedies_of_calibrate_and_learn():
    np.save("y.npy", SIGNALS)
    np.save("stack.npy", [scenes.measured([(angle, 1)]) for angle in range(-50, 51, 10)])
    assert "--azimuth" in aps("calibrate y.npy --out g.csv", status=2)
    aps("calibrate y.npy --out g.csv --azimuth 25")
    assert "--user" in aps("calibrate stack.npy --out g.csv --azimuth 0", status=2)
    assert "from 0 to 10" in aps("calibrate stack.npy --out g.csv --azimuth 0 --user 11", status=2)
    aps("calibrate stack.npy --out g.csv --azimuth 0 --user 5")
    np.save("cube.npy", DATA["cube"])
    assert "give --axes" in aps("learn cube.npy --out p.npz", status=2)
    aps("learn cube.npy --out p.npz --axes antenna,user,snapshot")
    assert "+25" in aps("estimate y.npy --method hybrid-nnls --prior p.npz")
    assert Path("g.csv").exists()
