"""Conversion on arrays with errors, and calibration from ordinary users.

    python -m benchmarks.calibration [SITE ...]

A SITE names the ray list SITE-test.npz. Without one, the users are those of CDL-C.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import aps_cli
from aps_cli.experiment.scenario_file import load_experiment
from aps_cli.experiment.scores.estimation_loss import estimation_loss
from benchmarks.common import heading, row
from tests import faults

BAND = {"from_ghz": 1.95, "to_ghz": 2.14}
ARRAYS = {
    "line of 16": ({"antennas": 16}, 0),
    "4 × 8 panel": ({"panel": "4x8"}, 0),
    "2 × 4 panel of ±45° pairs": ({"panel": "2x4", "order": "pol,row,column"}, 0),
    "ring of 8": ({"antennas": 8, "radius": 0.6}, 0),
    "line of 16, coupling 0.15": ({"antennas": 16}, 0.15),
}


def users(spectra, array, errors, count, seed):
    """Return the simulation, the faulty array, and the true spectra and measured covariances."""
    scenario = {"seed": seed, "spectra": spectra, "conversion": BAND, "prior": "none"}
    scenario |= {"array": array | {"errors": errors | {"fixed": True}}}
    simulation = (
        load_experiment(scenario | {"methods": {"a": {"solver": "auto"}}}).points[0].simulation
    )
    truths, batch = simulation.trials.draw(range(count))
    faulty = simulation.trials.faulty_trial(0, truths[0]).array
    return simulation, faulty, truths, batch.covariance


def conversion(name, spectra, seed=0, count=100):
    for phase_deg in (0, 3, 10):
        errors = {"phase_deg": phase_deg, "gain_db": phase_deg / 10}
        simulation, faulty, truths, stack = users(spectra, {}, errors, count, seed)
        wanted = [faulty.covariance(simulation.downlink, truth) for truth in truths]
        cells = []
        for options in ({"settings": {"array_errors": False}}, {"mixed_arrays": True}, {}):
            found = aps_cli.convert(stack, **BAND, snapshots=500, quiet=True, **options)
            cells.append(f"{np.mean(list(map(estimation_loss, found, wanted))):.3f}")
        row(name, f"{phase_deg}°, {phase_deg / 10:g} dB", *cells)


def phases(name, spectra, seed=0):
    for title, (array, coupling) in ARRAYS.items():
        simulation, _, _, stack = users(spectra, array, {"coupling": coupling}, 60, seed)
        gains = faults.gains(len(stack[0]), 1e4, 0, np.random.default_rng(seed))
        try:
            found = aps_cli.calibrate(stack * np.outer(gains, gains.conj()), snapshots=500, **array)
        except aps_cli.InputError:
            row(name, title, "refused")
            continue
        array = simulation.operator.array
        error = faults.seen_phase_error_deg(found / gains, array.positions, array.slants)
        row(name, title, f"{error:.2f}°")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    sites = {Path(site).name: {"file": f"{site}-test.npz"} for site in sys.argv[1:]}
    sites = sites or {"CDL-C": {"shape": "cdl-c", "angles_deg": [-60, 60]}}
    heading("Users", "Errors", "Not modelled", "Each user alone", "Shared by the stack")
    for site in sites.items():
        conversion(*site)
    heading("Users", "Array", "RMS phase error")
    for site in sites.items():
        phases(*site)
