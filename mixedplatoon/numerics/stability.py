"""On which side of the imaginary axis the roots of a quasi-polynomial lie."""

import math
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyval

from .._checks import EPS, Array
from .._errors import UndecidedError, check_limit
from .quasipolynomial import PRECISE, SERIES_REACH, Quasi, Stack, degree, leading, series_at_root

MAX_MESH = 1_000_000
_MOST_MULTIPLES = 200  # of their common step, for delays to count as commensurate


def is_stable(p: Quasi, ignored: int = 0) -> bool:
    """Whether every root has a negative real part, but for `ignored` at 0. The first term has no delay."""
    if len(p) > 1:
        return right_half_plane_roots(p, ignored) == 0
    with localcontext(PRECISE):  # Routh's test
        descending = [Decimal(c) for c in reversed(p[0].coefficients[ignored:])]
        upper, lower = descending[::2], descending[1::2]
        while lower:
            if upper[0] * lower[0] <= 0:
                return False
            padded = [*lower[1:], Decimal(0)]
            following = [(lower[0] * u - upper[0] * v) / lower[0] for u, v in zip(upper[1:], padded)]
            upper, lower = lower, following
    return True


def has_unstable_chain(p: Quasi) -> bool:
    """Whether infinitely many roots lie in the right half-plane.

    At high frequency, the roots follow those of the highest power's coefficient, a sum of exponentials. They
    are all stable if its undelayed term outweighs the others. If it does not, they may be stable for the
    delays as given, but not for all delays near those, and then there is no verdict.
    """
    n = degree(p)
    first, *others = leading(p, n)
    if first > sum(others):
        return False
    terms = [(delay, c[n]) for delay, c in p if len(c) > n]
    if not first or abs(terms[-1][1]) > first or _has_root_inside_unit_circle(terms):
        return True
    raise UndecidedError(
        "a vehicle's stability cannot be decided: at high frequency the delayed terms of its denominator "
        "weigh as much as the undelayed one, so it hangs on the exact ratios of the delays; give it a lag"
    )


def _has_root_inside_unit_circle(terms: list[tuple[float, float]]) -> bool:
    """For delays that are multiples of one step: as a polynomial in ``exp(-s step)``. Else False."""
    longest = terms[-1][0]
    shares = [Fraction(delay / longest).limit_denominator(_MOST_MULTIPLES) for delay, _ in terms]
    steps = math.lcm(*(share.denominator for share in shares))
    exact = all(math.isclose(share * longest, delay) for share, (delay, _) in zip(shares, terms))
    if not exact or steps > _MOST_MULTIPLES:
        return False
    coefficients = np.bincount([int(share * steps) for share in shares], [c for _, c in terms])
    return bool(abs(polyroots(coefficients)).min() < 1 - 1e-4)


def right_half_plane_roots(p: Quasi, ignored: int = 0) -> float:
    """Count the roots of ``p / s^ignored`` with a positive real part, by the argument principle.

    The result is infinite if a root lies on the imaginary axis, or a whole chain of them to its right.
    """
    if has_unstable_chain(p):
        return math.inf
    n, stack = degree(p), Stack.of([p])
    first, *others = leading(p, n)
    sizes = abs(stack.coefficients[0]).sum(axis=0) / (first - sum(others))
    # Beyond this radius the first term's highest power outweighs all the rest (Fujiwara's bound).
    radius = 2 * max((sizes[k] ** (1 / (n - k)) for k in range(n)), default=0) or 1.0
    start, turned = 0.0, 0.0
    if ignored:
        series = series_at_root(p)[ignored:]
        if not series[0]:
            return math.inf
        start = min(SERIES_REACH / p[-1].delay, radius) / 2
        while polyval(start, abs(series)) > 1.5 * abs(series[0]):  # until the first term rules out a root
            start /= 2
        turned = float(np.angle(polyval(1j * start, series) / series[0]))
    omega = _mesh(stack, np.append(start, np.geomspace(max(1e-4 * radius, 2 * start), radius, 64)))
    if omega is None:
        return math.inf
    values = stack(1j * omega)[0]
    turned += np.angle(values[1:] / values[:-1]).sum()
    turned -= np.angle(values[-1] / (p[0].coefficients[n] * 1j**n))
    return round((n - ignored) / 2 - turned / math.pi)


def _mesh(stack: Stack, edges: Array) -> Array | None:
    """Frequencies between which the phase provably turns by less than pi. None if a root is on the axis."""
    low, high = edges[:-1], edges[1:]
    while True:
        middle = (low + high) / 2
        unsure = ~stack.has_no_root(middle, middle - low)
        if not unsure.any():
            return np.sort(edges)
        low, middle, high = low[unsure], middle[unsure], high[unsure]
        if (abs(stack(1j * middle)) <= 4 * EPS * stack.bound(middle)).any() or high.min() < 1e-100:
            return None
        edges = np.append(edges, middle)
        check_limit("frequencies for a delayed vehicle's stability", edges.size, MAX_MESH, "lower its order")
        low, high = np.append(low, middle), np.append(middle, high)


def polished_roots(p: Quasi, guesses: Array) -> Array:
    """The roots to which Newton's method leads from these guesses."""
    stack, s = Stack.of([p]), guesses.astype(complex)
    slope = stack.derivative()
    with np.errstate(all="ignore"):
        for _ in range(8):
            step = stack(s)[0] / slope(s)[0]
            s = s - np.where(np.isfinite(step), step, 0)
        return s[vanishes_at(p, s)]


def vanishes_at(p: Quasi, s: Array) -> Array:
    """Whether each point is a root, to a generous rounding."""
    stack = Stack.of([p])
    return np.asarray(abs(stack(s)[0]) <= 1e-9 * stack.bound(abs(s))[0])
