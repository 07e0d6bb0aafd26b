"""The supremum of a log gain whose poles and zeros are not known."""

import math
from collections.abc import Callable

import numpy as np

from .._checks import Array
from .._errors import check_limit
from .panels import MAX_PANELS, NODES, interior_maxima, roughness

#: At some frequencies: a log gain, and the log size of a function that is 0 at each of its poles.
LogGain = Callable[[Array], tuple[Array, Array]]

_NARROWEST = 1e-10


def supremum(log_gain: LogGain, low: float, high: float, delay: float, noise: float) -> tuple[float, float]:
    """The greatest value between two frequencies, and where it is.

    A panel is halved while a pole is near it, which shows from far off in the second function; and while it
    might hold the peak and is not yet a polynomial to within the `noise`. `delay` sets the widest panel.
    """
    edges = np.geomspace(low, high, math.ceil(math.log(high / low)) + 1)
    edges = np.log(np.union1d(edges, np.arange(low, high, 3 / delay) if delay else []))
    starts, ends, best, panels = edges[:-1], edges[1:], (-math.inf, low), 0
    while starts.size:
        panels += starts.size
        check_limit(
            "frequency panels", panels, MAX_PANELS, "use fewer resonant vehicles, and give delayed ones a lag"
        )
        logs = starts[:, None] + (ends - starts)[:, None] * (NODES + 1) / 2
        values, guard = np.maximum(log_gain(np.exp(logs.ravel())), -1e6).reshape(2, *logs.shape)
        best = max(best, (values.max(), math.exp(logs.flat[values.argmax()])))
        if best[0] == math.inf:
            break
        error = roughness(values)
        overshoot = np.minimum(np.ptp(values, axis=1) / 4, 1) + np.minimum(error, 1)
        contends = values.max(axis=1) + overshoot > best[0]
        resolved = error < max(noise, 1e-11) * np.maximum(1, abs(values).max(axis=1))
        split = (roughness(guard) > 1e-3) | (contends & ~resolved)
        split &= ends - starts > _NARROWEST
        done = np.flatnonzero(contends & ~split)
        found, place, height = interior_maxima(values[done])
        if found.size:
            k = height.argmax()
            first, last = starts[done[found[k]]], ends[done[found[k]]]
            best = max(best, (height[k], math.exp(first + (last - first) * (place[k] + 1) / 2)))
        middles = (starts[split] + ends[split]) / 2
        starts, ends = np.append(starts[split], middles), np.append(middles, ends[split])
    return float(best[0]), best[1]


def rises_from_zero(log_gain: LogGain, noise: float) -> bool:
    """Whether a log gain that is 0 at frequency 0 curves upward there, by more than its `noise` can hide.

    ``log gain / omega^2`` is extrapolated to 0 from ever lower frequencies, and the surest estimate decides.
    """
    omega = 2.0 ** -np.arange(-2, 30)
    estimates = log_gain(omega)[0] / omega**2
    for order in (4, 16, 64):
        estimates = (order * estimates[1:] - estimates[:-1]) / (order - 1)
    doubt = abs(np.diff(estimates)) + 4 * noise / omega[4:] ** 2
    # An estimate from above the slowest pole may be steady too, but then a lower one contradicts it.
    disagree = abs(estimates[1:, None] - estimates[1:]) > 3 * (doubt[:, None] + doubt)
    contradicted = np.triu(disagree).any(axis=1)
    surest = np.where(contradicted, np.inf, doubt).argmin()
    return bool(estimates[surest + 1] > doubt[surest])
