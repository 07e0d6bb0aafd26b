"""What is read off a run. It is taken from the integrator's own steps, so the output grid plays no part."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._checks import Array
from .dynamics import GAP, SPEED, Step, gap_rate

SAMPLES = np.linspace(0, 1, 9)
_SIMPSON = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24
_FINE = np.linspace(0, 1, 129)
_FINE_POWERS = _FINE[:, None] ** np.arange(5)


class Collision(NamedTuple):
    """The time in s at which a gap first closed, and the vehicle that hit its leader."""

    time: float
    vehicle: int


def fuel_rate(speed: ArrayLike, acceleration: ArrayLike) -> Any:
    """Return the fuel rate in mL/s, by the model used with DeeP-LCC.

    ::

        R = 0.333 + 0.00108 v^2 + 1.2 a
        0.444 + 0.09 R v + 0.054 max(0, a)^2 v   where R > 0, else 0.444

    Examples
    --------
    >>> float(mp.fuel_rate(15, 0).round(4))
    1.2216
    """
    v, a = np.asarray(speed, float), np.asarray(acceleration, float)
    resistance = np.maximum(0.333 + 0.00108 * v * v + 1.2 * a, 0)
    return 0.444 + (0.09 * resistance + 0.054 * np.maximum(a, 0) ** 2) * abs(v)


def lowest(step: Step, quantity: int, samples: Array, record: Array) -> Array:
    """Each ring's least value so far, from its `record` and a step with values at `SAMPLES`."""
    least = samples.min(axis=0)
    record = np.minimum(record, least.min(axis=1))
    # Between samples a polynomial dips by at most an eighth of its largest second difference.
    dip = np.array([2, 6, 12]) @ abs(step.coefficients[2:, quantity]).reshape(3, -1) * SAMPLES[1] ** 2 / 8
    rings, vehicles = np.nonzero(least - dip.reshape(least.shape) < record[:, None] - 1e-9)
    if rings.size:
        np.minimum.at(
            record, rings, (_FINE_POWERS @ step.coefficients[:, quantity, rings, vehicles]).min(axis=0)
        )
    return record


def deviation(speeds: Array) -> Array:
    """How far any vehicle's speed is from its ring's mean."""
    mean = speeds.mean(axis=-1)
    return np.asarray(np.maximum(speeds.max(axis=-1) - mean, mean - speeds.min(axis=-1)))


def first_collision(step: Step) -> Collision:
    """The collision in a step in which a gap of the first ring closes."""
    gaps = step.at(_FINE, GAP)[:, 0].min(axis=1)
    k = int(np.argmax(gaps <= max(gaps.min(), 0)))
    fraction = _FINE[k]
    if k and gaps[k] < 0:
        fraction = brentq(lambda x: step.at(np.array([x]), GAP)[0, 0].min(), _FINE[k - 1], _FINE[k])
    return Collision(
        float(step.start + fraction * step.length), int(step.at(np.array([fraction]), GAP)[0, 0].argmin())
    )


class Monitor:
    """Gathers the metrics of one ring."""

    def __init__(self, n: int) -> None:
        self.least_gap, self.least_speed = np.full(1, np.inf), np.full(1, np.inf)
        self.closing = 0.0  # the largest reciprocal of a time to collision
        self.collision: Collision | None = None
        self.fuel, self.distance = np.zeros(n), np.zeros(n)
        self.times: list[Array] = []
        self.deviations: list[Array] = []

    def add(self, step: Step) -> None:
        gaps, speeds = step.at(SAMPLES, GAP), step.at(SAMPLES, SPEED)
        self.least_gap = lowest(step, GAP, gaps, self.least_gap)
        self.least_speed = lowest(step, SPEED, speeds, self.least_speed)
        if self.collision is None and self.least_gap[0] <= 0:
            self.collision, self.closing = first_collision(step), math.inf
        if self.collision is None:
            self.closing = max(self.closing, -float((gap_rate(speeds) / gaps).min()))
        self.fuel += step.length * _SIMPSON @ fuel_rate(speeds, step.rate(SAMPLES, SPEED))[:, 0]
        self.distance += step.length * _SIMPSON @ speeds[:, 0]
        self.times.append(step.start + step.length * SAMPLES)
        self.deviations.append(deviation(speeds)[:, 0])
