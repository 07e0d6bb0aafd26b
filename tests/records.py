"""Seeded records of known drivers with coloured noise, made by SciPy and not by the package's integrator."""

import numpy as np
from scipy.signal import lfilter, lsim

STEP = 0.1


def coloured(rng, size, deviation):
    """First-order noise with a correlation time of 0.5 to 3 s."""
    pole = np.exp(-STEP / rng.uniform(0.5, 3))
    return deviation * np.sqrt(1 - pole**2) * lfilter([1], [1, -pole], rng.standard_normal(size + 300))[300:]


def noisy_record(seed, gains=None, duration=None):
    """The true gains, and the time, gap, speed and leader's speed as measured."""
    rng = np.random.default_rng(seed)
    if gains is None:
        b1, b3 = rng.uniform(0.05, 0.3), rng.uniform(0.1, 0.5)
        gains = b1, b3 + b1 * rng.uniform(0.8, 1.8), b3
    b1, b2, b3 = gains
    time = np.arange(0, duration or rng.uniform(60, 300), STEP)
    periods, phases = rng.uniform([8, 15, 30], [15, 30, 70]), rng.uniform(0, 2 * np.pi, 3)
    leader = np.sin(2 * np.pi * time[:, None] / periods + phases) @ rng.uniform(0.3, 1.2, 3)
    system = [[0, -1], [b1, -b2]], [[1], [b3]], np.eye(2), [[0], [0]]
    gap, speed = lsim(system, leader, time)[1].T
    noise = [coloured(rng, time.size, size) for size in (rng.uniform(0.2, 0.5), 0.1, 0.1)]
    return gains, (time, 30 + gap + noise[0], 15 + speed + noise[1], 15 + leader + noise[2])
