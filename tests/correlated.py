"""Clean recordings whose snapshots are correlated. Each returns its data and its options."""

import numpy as np
from scipy.signal import firwin, lfilter

CSI = {"axes": "snapshot,antenna,snapshot"}


def normal(generator, *shape):
    return generator.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def response(antennas, azimuth):
    return np.exp(1j * np.pi * np.multiply.outer(np.arange(antennas), np.sin(np.radians(azimuth))))


def low_pass(values, share):
    taps = firwin(201, share)
    return lfilter(taps / np.linalg.norm(taps), 1, values)[..., 200:]


def white(generator, azimuth, antennas=4, snapshots=2000):
    signal = np.outer(response(antennas, azimuth), normal(generator, snapshots))
    return signal + 0.2 * normal(generator, antennas, snapshots), {}


def filtered_source(generator, azimuth):
    """A narrow signal in white noise."""
    source = low_pass(normal(generator, 3200), 0.02)
    return np.outer(response(8, azimuth), source) + 0.3 * normal(generator, 8, 3000), {}


def filtered_samples(generator, azimuth):
    """The receivers' filter narrows the signal and the noise alike."""
    samples, _ = white(generator, azimuth, 5, 4200)
    return low_pass(samples, generator.choice([0.03, 0.1, 0.3])), {}


def channel_estimates(generator, azimuth):
    """Packets × antennas × subcarriers, with a phase and a delay of its own in each packet."""
    delays, phases = generator.uniform(0, 0.02, 60), generator.uniform(0, 1, 60)
    fades = np.exp(2j * np.pi * (phases[:, None] + np.outer(delays, np.arange(64))))
    return fades[:, None] * response(4, azimuth)[:, None] + 0.1 * normal(generator, 60, 4, 64), CSI


def ray_traced(generator, azimuth):
    """Antennas × subcarriers of a line of sight at no delay, and of weak echoes."""
    azimuths = np.r_[azimuth, generator.uniform(-70, 70, 5)]
    amplitudes = np.r_[1, 0.15 * normal(generator, 5)]
    delays = np.r_[0, generator.uniform(0.01, 0.1, 5)]
    tones = np.exp(-2j * np.pi * np.outer(delays, np.arange(256)))
    noise = generator.choice([0, 0.03]) * normal(generator, 16, 256)
    return response(16, azimuths) * amplitudes @ tones + noise, {"antennas": 16}


CLEAN = (filtered_source, filtered_samples, channel_estimates, ray_traced)


def with_offset(generator, azimuth):
    """Each receiver adds a constant of its own, 10 dB below the signal."""
    samples, options = (white, filtered_source, filtered_samples)[generator.integers(3)](
        generator, azimuth
    )
    return samples + 0.32 * np.exp(2j * np.pi * generator.uniform(size=(len(samples), 1))), options


def clipped(generator, azimuth):
    """5% of the real and the imaginary parts clip."""
    samples, options = (white, filtered_source, filtered_samples)[generator.integers(3)](
        generator, azimuth
    )
    parts = np.ascontiguousarray(samples).view(float)
    limit = np.quantile(np.abs(parts), 0.95)
    return parts.clip(-limit, limit).view(complex), options
