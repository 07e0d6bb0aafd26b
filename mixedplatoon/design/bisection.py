"""The searches of Appendix E: for the least whole count, and the least real multiple, that will do."""

import math
from collections.abc import Callable

import numpy as np

from .._checks import EPS, Array
from ..analysis.gain_table import GainTable

#: A count that stands for infinity.
ENDLESS = 10**30


def least_count(holds: Callable[[int], bool], guess: int = 0) -> int:
    """The least count that holds, given that all larger ones do; above `ENDLESS` if none does.

    The bracket grows from `guess` by doubling, so a right guess takes two evaluations.
    """
    low, high, step = guess, guess, 1
    if holds(guess):
        while (low := max(high - step, -1)) >= 0 and holds(low):
            high, step = low, 2 * step
    else:
        while not holds(high := low + step):
            if high > ENDLESS:
                return high
            low, step = high, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def least_multiple(table: GainTable, base: Array, extra: Array) -> float:
    """The least real t for which the weights ``base + t extra`` do not amplify; infinite if there is none.

    A frequency that amplifies shows how large t must at least be. Jumping there brackets the answer in a
    few peak gains, and bisection closes the bracket.
    """

    def needed(logs: Array) -> float:
        have, each = base @ logs, extra @ logs
        return float(np.divide(have, -each, out=np.zeros(have.shape), where=each < 0).max())

    low, step = max(needed(table.exact_values()), 0.0), 4 * EPS
    while (omega := table.amplified_at(base + (high := low * (1 + step)) * extra)) is not None:
        logs = table.log_gain_at(omega)
        if high > ENDLESS or (extra @ logs)[((base + high * extra) @ logs).argmax()] >= 0:
            return math.inf
        low = max(high, needed(logs), 1 / ENDLESS)
        step *= 8 if low == high else 1  # the jump was lost in rounding
    return narrowed(lambda t: table.amplified_at(base + t * extra) is None, low, high, share=1e-13)[1]


def narrowed(
    holds: Callable[[float], bool], low: float, high: float, *, share: float = 0.0, width: float = 0.0
) -> tuple[float, float]:
    """Halve a bracket in which `holds` turns true, down to a `width` and a `share` of its upper end."""
    while high - low > width + share * high:
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high
