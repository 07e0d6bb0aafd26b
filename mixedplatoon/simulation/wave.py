"""The period and the speed of the wave on a ring."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from .._checks import Array
from .._errors import InfeasibleError, UndecidedError

_FAINTEST = 1e-7  # m/s, of a wave that is not the integrator's error
_LEAST_PERIODS = 2
_LEAST_SHARE = 0.25  # of the speeds' variance


class Wave(NamedTuple):
    """The time in s between a driver's meetings with a wave, and its speed along the road in m/s.

    The speed is negative if the wave moves against the traffic. `number` is how many are on the ring at once.
    """

    period: float
    speed: float
    number: int


def dominant_wave(times: Array, speeds: Array, accelerations: Array, length: float) -> Wave:
    """The strongest periodic part of speeds by vehicle and time.

    1. Its frequency is where the power of all the speeds, less their mean, is greatest.
    2. Each driver meets it a little after the one ahead. Once around the ring, those lags add up to as many
       periods as there are waves.
    3. So it passes back through the traffic at the ring's length over that sum.
    """
    swings = speeds - speeds.mean(axis=0)
    swings -= swings.mean(axis=1, keepdims=True)
    steps = np.diff(times)
    if times.size < 16 or not np.allclose(steps, steps[0], rtol=1e-6):
        raise ValueError(
            "a wave is read from the reported times, so they must be evenly spaced, and 16 or more"
        )
    if swings.std() < _FAINTEST:
        raise InfeasibleError(f"there is no wave after {times[0]:g} s: the speeds are all the same")
    if accelerations.std() * steps[0] > swings.std():
        raise UndecidedError(
            f"timepts {steps[0]:g} s apart are too coarse to follow the wave; report more often"
        )

    window = np.hanning(times.size + 2)[1:-1]
    tapered = swings * window

    def amplitudes(frequency: float) -> Array:
        return np.asarray(tapered @ np.exp(-2j * math.pi * frequency * (times - times[0])))

    grid = np.fft.rfftfreq(2 * times.size, steps[0])
    k = int(np.square(abs(np.fft.rfft(tapered, 2 * times.size))).sum(axis=0)[1:-1].argmax()) + 1
    best = minimize_scalar(
        lambda f: -np.linalg.norm(amplitudes(f)), bounds=grid[[k - 1, k + 1]], options={"xatol": 1e-10}
    )
    if best.x * np.ptp(times) < _LEAST_PERIODS:
        raise UndecidedError(
            f"under {_LEAST_PERIODS} periods of the wave lie after {times[0]:g} s; run for longer"
        )
    found = amplitudes(best.x)
    count = round(np.angle(np.roll(found, -1) / found).sum() / (2 * math.pi))
    share = 2 * best.fun**2 / window.sum() / (swings * tapered).sum()
    if share < _LEAST_SHARE or not count:
        raise UndecidedError(f"no single travelling wave stands out after {times[0]:g} s; run for longer")
    mean_speed = float(speeds.mean(axis=0) @ window / window.sum())
    return Wave(float(1 / best.x), mean_speed - float(length * best.x / count), abs(count))
