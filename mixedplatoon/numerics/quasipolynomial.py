"""Sums of delayed polynomials, ``p(s) = sum_k p_k(s) exp(-s delay_k)``, and where their roots lie.

An ordinary polynomial is the case of one term with no delay.
"""

import cmath
import math
from collections.abc import Iterable, Sequence
from decimal import Context, Decimal, localcontext
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from .._checks import EPS, Array
from .._errors import check_limit

#: For the few sums that cancel beyond double precision.
PRECISE = Context(prec=50)
MAX_MESH = 1_000_000


class Term(NamedTuple):
    """A polynomial, with its coefficients in ascending powers, times ``exp(-s delay)``."""

    delay: float
    coefficients: tuple[float, ...]


#: Terms by increasing delay, none of them zero.
Quasi = tuple[Term, ...]


def quasi(terms: Iterable[tuple[float, Sequence[float] | Array]]) -> Quasi:
    """Collect ``(delay, ascending coefficients)`` pairs, adding up those of equal delay."""
    sums: dict[float, list[float]] = {}
    for delay, coefficients in terms:
        total = sums.setdefault(delay, [])
        total += [0.0] * (len(coefficients) - len(total))
        for power, coefficient in enumerate(coefficients):
            total[power] += float(coefficient)
        while total and total[-1] == 0:
            total.pop()
    return tuple(Term(delay, tuple(total)) for delay, total in sorted(sums.items()) if total)


def degree(p: Quasi) -> int:
    """The highest power of s in any term."""
    return max([len(term.coefficients) for term in p]) - 1


def leading(p: Quasi, power: int) -> list[float]:
    """The size of each term's coefficient of the highest power, which is `power` or less."""
    return [abs(c[power]) if power < len(c) else 0.0 for _, c in p]


def shifted(p: Quasi, offset: float) -> Quasi:
    """``p(s + offset)``."""
    moved = Polynomial([offset, 1.0])
    return quasi((delay, np.real(Polynomial(c)(moved).coef) * math.exp(-delay * offset)) for delay, c in p)


def polynomial_roots(c: Sequence[float]) -> list[complex]:
    """Roots of a polynomial with ascending coefficients, each to a small relative error."""
    if len(c) < 2:
        return []
    if c[0] == 0:
        return [0j, *polynomial_roots(c[1:])]
    if len(c) == 2:
        return [complex(-c[0] / c[1])]
    if len(c) == 3:
        large = -(c[1] + math.copysign(1, c[1]) * cmath.sqrt(c[1] * c[1] - 4 * c[0] * c[2])) / (2 * c[2])
        return [large, large.conjugate() if large.imag else complex(c[0] / c[2] / large.real)]
    descending = np.array(c[::-1])
    roots = np.roots(descending).astype(complex)
    separation = np.sort(abs(roots[:, None] - roots), axis=1)[:, 1]
    with np.errstate(all="ignore"):
        step = np.polyval(descending, roots) / np.polyval(np.polyder(descending), roots)
    # Newton's step mends a small root among large ones, but would scatter a cluster of roots.
    return list(np.where(abs(step) < 1e-9 * separation, roots - step, roots).tolist())


def taylor(p: Quasi, length: int) -> list[Decimal]:
    """The first Taylor coefficients at s = 0, in the current decimal context."""
    total = [Decimal(0)] * length
    for delay, coefficients in p:
        for power, term in enumerate(map(Decimal, coefficients[:length])):
            total[power] += term
            if delay:
                for order in range(1, length - power):
                    term *= Decimal(-delay) / order
                    total[power + order] += term
    return total


def precise_square(p: Quasi, omega: float) -> Decimal:
    """``|p(i omega)|^2``, in the current decimal context."""
    w, real, imag = Decimal(omega), Decimal(0), Decimal(0)
    for delay, coefficients in p:
        a = b = Decimal(0)
        for coefficient in reversed(coefficients):
            a, b = Decimal(coefficient) - b * w, a * w
        if delay:
            cos, sin = _cos_sin(Decimal(delay) * w)
            a, b = a * cos + b * sin, b * cos - a * sin
        real, imag = real + a, imag + b
    return real * real + imag * imag


def _cos_sin(angle: Decimal) -> tuple[Decimal, Decimal]:
    """By the series at a small fraction of the angle, doubled back."""
    halvings = 10 + int(angle).bit_length()
    small = angle / 2**halvings
    cos = sin = Decimal(0)
    for order in range(14, 0, -1):
        cos, sin = 1 - sin * small / order, cos * small / order
    for _ in range(halvings):
        cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos, sin


def powers(s: Array, length: int) -> Array:
    """Rows 1, s, s^2, ..."""
    rows = np.empty((length, s.size), s.dtype)
    rows[0] = 1
    for power in range(1, length):
        np.multiply(rows[power - 1], s, out=rows[power])
    return rows


class Stack:
    """Many quasi-polynomials, evaluated together. Results have a row for each."""

    def __init__(self, coefficients: Array, delays: Array) -> None:
        self.coefficients = coefficients  # quasi-polynomial x term x power
        self.delays = delays  # quasi-polynomial x term

    @classmethod
    def of(cls, members: Sequence[Quasi]) -> "Stack":
        coefficients = np.zeros((len(members), max(map(len, members)), max(map(degree, members)) + 1))
        delays = np.zeros(coefficients.shape[:2])
        for row, p in enumerate(members):
            for column, (delay, c) in enumerate(p):
                coefficients[row, column, : len(c)] = c
                delays[row, column] = delay
        return cls(coefficients, delays)

    def terms(self, s: Array) -> Array:
        """Each term's polynomial without its delay: quasi-polynomial x term x point."""
        rows, terms, length = self.coefficients.shape
        return (self.coefficients.reshape(-1, length) @ powers(s, length)).reshape(rows, terms, s.size)

    def __call__(self, s: Array) -> Array:
        values = self.terms(s)
        if self.delays.any():
            delayed = self.delays > 0
            values[delayed] *= np.exp(-self.delays[delayed, None] * s)
        return values[:, 0] if values.shape[1] == 1 else values.sum(axis=1)

    def derivative(self) -> "Stack":
        coefficients = -self.delays[..., None] * self.coefficients
        coefficients[..., :-1] += self.coefficients[..., 1:] * np.arange(1, coefficients.shape[-1])
        return Stack(coefficients, self.delays)

    def bound(self, radius: Array) -> Array:
        """A bound on the size of each over ``|s| <= radius`` in the closed right half-plane."""
        return abs(self.coefficients).sum(axis=1) @ powers(radius, self.coefficients.shape[-1])

    def has_no_root(self, omega: Array, radius: Array) -> Array:
        """Whether Taylor's theorem proves that none has a root within `radius` of ``i omega``."""
        slope = self.derivative()
        growth = np.exp(np.minimum(self.delays.max(axis=1)[:, None] * radius, 1))
        bend = slope.derivative().bound(omega + radius) * growth
        change = radius * abs(slope(1j * omega)) + radius**2 / 2 * bend
        return np.asarray((change < abs(self(1j * omega))).all(axis=0))


def is_stable(p: Quasi) -> bool:
    """Whether every root has a negative real part. The first term has no delay."""
    if len(p) > 1:
        return right_half_plane_roots(p) == 0
    with localcontext(PRECISE):  # Routh's test
        descending = [Decimal(c) for c in reversed(p[0].coefficients)]
        upper, lower = descending[::2], descending[1::2]
        while lower:
            if upper[0] * lower[0] <= 0:
                return False
            padded = [*lower[1:], Decimal(0)]
            upper, lower = (
                lower,
                [(lower[0] * u - upper[0] * v) / lower[0] for u, v in zip(upper[1:], padded)],
            )
    return True


def right_half_plane_roots(p: Quasi) -> float:
    """Count the roots with a positive real part, by the argument principle.

    The result is infinite if a root lies on the imaginary axis, or if the delayed terms outweigh the
    first at high frequency, which puts a whole chain of roots on it or to its right.
    """
    n = degree(p)
    first, *others = leading(p, n)
    margin = first - sum(others)
    if margin <= 0:
        return math.inf
    stack = Stack.of([p])
    sizes = abs(stack.coefficients[0]).sum(axis=0)
    # Beyond this radius the first term's highest power outweighs all the rest (Fujiwara's bound).
    radius = 2 * max(((sizes[k] / margin) ** (1 / (n - k)) for k in range(n)), default=0) or 1.0
    edges = np.append(0, np.geomspace(1e-4 * radius, radius, 64))
    low, high = edges[:-1], edges[1:]
    while True:
        middle = (low + high) / 2
        unsure = ~stack.has_no_root(middle, middle - low)
        if not unsure.any():
            break
        low, middle, high = low[unsure], middle[unsure], high[unsure]
        if (abs(stack(1j * middle)) <= 4 * EPS * stack.bound(middle)).any():
            return math.inf
        edges = np.append(edges, middle)
        check_limit("frequencies for a delayed vehicle's stability", edges.size, MAX_MESH, "lower its order")
        low, high = np.append(low, middle), np.append(middle, high)
    values = stack(1j * np.sort(edges))[0]
    turned = np.angle(values[1:] / values[:-1]).sum()  # less than pi in each interval, as proved above
    turned -= np.angle(values[-1] / (p[0].coefficients[n] * 1j**n))
    return round(n / 2 - turned / math.pi)
