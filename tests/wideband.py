"""Wideband signals, made with true delays and without any of aps's own code."""

import numpy as np

SOUND = 343


def delayed(positions, azimuths, band, samples, rate, speed, seed=0, noise=0.01, carrier=None):
    """Return samples × antennas from sources of unit power that fill `band`, or one band each.

    They are real without a carrier, and else complex around it.
    """
    generator = np.random.default_rng(seed)
    hertz = np.fft.fftfreq(samples, 1 / rate) + (carrier or 0)
    total = np.zeros((samples, len(positions)), complex)
    for azimuth, (low, high) in zip(
        np.radians(azimuths), np.broadcast_to(band, (len(azimuths), 2)), strict=True
    ):
        is_inside = (hertz >= low) & (hertz <= high)
        spectrum = generator.standard_normal(2 * samples).view(complex) * is_inside
        leads = positions @ [np.cos(azimuth), np.sin(azimuth), 0] / speed
        signal = np.fft.ifft(
            spectrum[:, None] * np.exp(2j * np.pi * np.outer(hertz, leads)), axis=0
        )
        total += signal / np.sqrt(np.mean(np.abs(signal) ** 2))
    total += np.sqrt(noise / 2) * generator.standard_normal((samples, 2 * len(positions))).view(
        complex
    )
    return total if carrier else np.sqrt(2) * total.real


def line(count, spacing):
    return np.outer(spacing * np.arange(count), [0, 1, 0])


def talkers(microphones, azimuths, seed=0, noise=0.1, samples=16000):
    """One second of sound from 300 to 4000 Hz, at microphones that are 40 mm apart."""
    positions = line(microphones, 0.04)
    return delayed(positions, azimuths, (300, 4000), samples, 16000, SOUND, seed, noise)


def subcarriers(antennas, azimuths, ratios, snapshots, seed=0, noise=0.1):
    """Return antennas × frequencies × snapshots, for half a wavelength at the ratio 1."""
    generator = np.random.default_rng(seed)

    def normal(*shape):
        return generator.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    phases = np.pi * np.einsum(
        "n,f,q->nfq", np.arange(antennas), ratios, np.sin(np.radians(azimuths))
    )
    signals = np.einsum(
        "nfq,fqs->nfs", np.exp(1j * phases), normal(len(ratios), len(azimuths), snapshots)
    )
    return signals + np.sqrt(noise) * normal(*signals.shape)
