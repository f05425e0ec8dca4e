"""Two talkers 30° apart: `auto` beside SRP-PHAT and MUSIC from pyroomacoustics, in one run."""

import time
import warnings

import numpy as np
import pyroomacoustics as pra
from scipy.signal import fftconvolve

import aps_cli
from benchmarks.common import heading, row
from tests import wideband

RATE, TRIALS, FRAME = 16000, 30, 512


def in_a_room(microphones, azimuths, seed):
    """The talkers stand 2 m from the array, in a room of 7 × 6 × 3 m that rings for 0.3 s."""
    size, centre = [7, 6, 3], np.array([2, 2.8, 1.4])
    absorption, order = pra.inverse_sabine(0.3, size)
    room = pra.ShoeBox(size, RATE, materials=pra.Material(absorption), max_order=min(order, 12))
    positions = wideband.line(microphones, 0.04)
    room.add_microphone_array((centre + positions - positions.mean(axis=0)).T)
    for azimuth in np.radians(azimuths):
        room.add_source(centre + 2 * np.array([np.cos(azimuth), np.sin(azimuth), 0]))
    room.compute_rir()
    dry = [wideband.talkers(1, [0], 2 * seed + source, noise=0)[:, 0] for source in range(2)]
    received = np.array(
        [sum(fftconvolve(s, r)[:RATE] for s, r in zip(dry, own, strict=True)) for own in room.rir]
    )
    return received.T / received.std() + np.sqrt(0.05) * np.random.default_rng(seed).normal(
        size=received.T.shape
    )


def ours(sound):
    result = aps_cli.estimate(sound, spacing="40mm", speed=343, sample_rate=RATE, quiet=True)
    return [path.azimuth_deg for path in result.paths[:2]]


def peer(name):
    def locate(sound):
        spectra = pra.transform.stft.analysis(sound, FRAME, FRAME // 2, win=pra.hann(FRAME))
        grid = np.radians(np.arange(-90, 90.01, 0.25))
        positions = wideband.line(sound.shape[1], 0.04)[:, :2].T
        method = pra.doa.algorithms[name](positions, RATE, FRAME, c=343, num_src=2, azimuth=grid)
        method.locate_sources(spectra.transpose(2, 1, 0), freq_range=[300, 4000])
        return (np.degrees(method.azimuth_recon) + 180) % 360 - 180

    return locate


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    methods = {"`auto`": ours, "SRP-PHAT": peer("SRP"), "MUSIC": peer("NormMUSIC")}
    heading("Both within 1°; median error; time", *methods)
    for place, record in (("free field", wideband.talkers), ("room", in_a_room)):
        for microphones in (4, 6, 8):
            truths = np.random.default_rng(1).uniform(-50, 20, (TRIALS, 1)) + np.array([0, 30])
            sounds = [record(microphones, each, 100 + n) for n, each in enumerate(truths)]
            cells = []
            for locate in methods.values():
                started = time.perf_counter()
                found = [locate(sound) for sound in sounds]
                seconds = (time.perf_counter() - started) / TRIALS
                misses = np.array(
                    [
                        np.abs(t[:, None] - f).min(axis=1, initial=90)
                        for t, f in zip(truths, found, strict=True)
                    ]
                )
                share = np.mean(misses.max(axis=1) < 1)
                cells.append(f"{share:.0%}; {np.median(misses):.2f}°; {seconds:.2f} s")
            row(f"{microphones} microphones, {place}", *cells)
