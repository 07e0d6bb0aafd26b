"""The paper's vehicles, and independent methods to test against. Nothing here uses the package."""

import math
import os

import control as ct
import mpmath
import numpy as np
from numpy.polynomial import polynomial
from scipy.optimize import minimize_scalar

F = (0.3 * math.pi, 1.5, 0.9)
G = (0.01, 2.0, 0.01)
G8 = (0.8, 2.0, 0.8)
mpmath.mp.dps = 80


def seeds(count):
    """A quick sample of seeds. MIXEDPLATOON_SEEDS=50 makes it 50 times as large."""
    return range(count * int(os.environ.get("MIXEDPLATOON_SEEDS", 1)))


def polynomials(vehicle):
    """Descending numerator and denominator of three gains or a transfer function."""
    if isinstance(vehicle, ct.TransferFunction):
        return vehicle.num[0][0], vehicle.den[0][0]
    b1, b2, b3 = vehicle
    return np.array([b3, b1]), np.array([1.0, b2, b1])


def _exact(descending):
    return np.array([mpmath.mpf(float(c)) for c in descending[::-1]], object)


def _square(descending):
    """|p(i w)|^2 in ascending powers of w^2."""
    p = _exact(descending)
    product = np.convolve(p, p * [(-1) ** k for k in range(len(p))])[::2]
    return product * [(-1) ** k for k in range(len(product))]


def _roots(ascending):
    ascending = np.trim_zeros(np.array(ascending, object))
    if len(ascending) < 2:
        return []
    return mpmath.polyroots(list(ascending), maxsteps=2000, extraprec=600, asc=True)


def exact_log_peak(factors):
    """The log peak gain of rational factors, from the roots of its derivative in 80-digit arithmetic."""
    terms = [
        (_square(p), sign * mpmath.mpf(n)) for v, n in factors for p, sign in zip(polynomials(v), (1, -1))
    ]
    derivative = np.zeros(sum(len(p) - 1 for p, _ in terms) + 1, object)
    for k, (p, weight) in enumerate(terms):
        product = np.append(p[1:] * range(1, len(p)), 0) * weight
        for other, _ in terms[:k] + terms[k + 1 :]:
            product = np.convolve(product, other)
        derivative += product
    points = [mpmath.mpf(0), mpmath.mpf(10) ** 60] + [x.real for x in _roots(derivative) if x.real > 0]
    return max(
        sum(w * mpmath.log(abs(mpmath.polyval(list(p), x, asc=True))) for p, w in terms) / 2 for x in points
    )


def exact_modes(factors):
    """The roots of the ring's characteristic polynomial in 80-digit arithmetic."""
    num, den = np.ones(1, object), np.ones(1, object)
    for vehicle, count in factors:
        for _ in range(count):
            num, den = (np.convolve(p, _exact(q)) for p, q in zip((num, den), polynomials(vehicle)))
    den[: len(num)] -= num
    return np.array([complex(root) for root in _roots(den)] + [0j] * int(np.argmax(den != 0)))


def grid_log_peak(factors, top=60, points=200_000):
    """The log peak gain of callables, from a fine grid and a bounded search around the best."""

    def log_gain(w):
        return sum(count * np.log(abs(system(1j * w))) for system, count in factors)

    grid = np.geomspace(1e-4, top, points)
    k = np.clip(log_gain(grid).argmax(), 1, grid.size - 2)
    found = minimize_scalar(
        lambda t: -log_gain(grid[k] + t), bounds=grid[[k - 1, k + 1]] - grid[k], options={"xatol": 1e-13}
    )
    return max(-found.fun, log_gain(0.0))


def delayed_modes(gains, delay, n, points=64):
    """Modes of n like vehicles with a delay: for each root of unity, by Chebyshev collocation."""
    b1, b2, b3 = gains
    nodes = np.cos(np.pi * np.arange(points + 1) / points)
    signs = np.r_[2, np.ones(points - 1), 2] * (-1.0) ** np.arange(points + 1)
    derivative = np.outer(signs, 1 / signs) / (nodes[:, None] - nodes + np.eye(points + 1))
    derivative = (derivative - np.diag(derivative.sum(axis=1))) * 2 / delay
    modes = []
    for z in np.exp(2j * np.pi * np.arange(n) / n) if n else [0]:  # n = 0 gives the vehicle's own poles
        matrix = np.kron(derivative, np.eye(2)).astype(complex)
        matrix[:2] = 0
        matrix[0, 1], matrix[1, -2:] = 1, [b1 * (z - 1), b3 * z - b2]
        modes.extend(np.linalg.eigvals(matrix))
    modes = np.array(modes)
    modes = modes[abs(modes) * delay < points / 2]
    return modes[np.argsort(-modes.real)]


def ring_matrix(gains):
    """The paper's linearized dynamics over (position, speed), for a list of three-gain vehicles."""
    b1, b2, b3 = np.transpose(gains)
    eye = np.eye(len(gains))
    leader = np.roll(eye, 1, axis=1)
    return np.block([[0 * eye, eye], [b1[:, None] * (leader - eye), b3[:, None] * leader - np.diag(b2)]])


def like_modes(gains, n):
    """The modes of n like vehicles, from one quadratic for each root of unity."""
    b1, b2, b3 = gains
    unity = np.exp(2j * np.pi * np.arange(n) / n)
    return np.concatenate([polynomial.polyroots([b1 * (1 - z), b2 - b3 * z, 1]) for z in unity])


def distance(first, second):
    """How far any point of either set is from the other set."""
    gaps = abs(np.asarray(first)[:, None] - np.asarray(second))
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max())


def exact_chi(vehicles):
    """Chi by its definition, with each window's peak from `exact_log_peak`."""
    n, peaks, total = len(vehicles), {}, 0
    for length in range(2, n):
        for start in range(n):
            window = tuple(sorted((vehicles * 2)[start : start + length]))
            if window not in peaks:
                peaks[window] = mpmath.exp(exact_log_peak([(v, window.count(v)) for v in set(window)]))
            total += peaks[window]
    return total


def random_driver(rng):
    """Three gains that drive rationally and amplify."""
    b3 = rng.uniform(0.05, 1.2)
    b2 = b3 + rng.uniform(0.1, 1)
    return (b2**2 - b3**2) / 2 * rng.uniform(1.05, 3), b2, b3


def random_av(rng):
    """Three gains that drive rationally and never amplify."""
    b3 = 10 ** rng.uniform(-2, 0)
    b2 = b3 + rng.uniform(0.2, 3)
    return (b2**2 - b3**2) / 2 * 10 ** rng.uniform(-3, -0.05), b2, b3


def network_matrices(road, closed, s):
    """``matrix @ positions = head`` for vehicles ``({(name, ahead, delay): gain}, delay, lag)``."""
    n = len(road)
    matrix = np.zeros((s.size, n, n + 1), complex)

    def command(k):  # over that vehicle's position
        _, delay, lag = road[k] if k < n else (None, 0, 0)
        return s * s * (lag * s + 1) * np.exp(s * delay)

    for j, (gains, _, _) in enumerate(road):
        matrix[:, j, j] += command(j)
        for (name, ahead, delay), gain in gains.items():
            k, following = ((j + ahead + step) % (n + (not closed)) for step in (0, 1))
            heard = gain * np.exp(-s * delay)
            matrix[:, j, k] -= (
                heard * {"gap": -1, "speed": s, "acceleration": s * s, "command": command(k)}[name]
            )
            matrix[:, j, following] -= heard * (name == "gap")
    return matrix[:, :, :n], -matrix[:, :, n]


def network_modes(road, closed):
    """The slow roots of that matrix's determinant, by Newton's method from a grid of starts."""
    s = (np.array([[0.03], [-0.12], [-0.35], [-0.7]]) + 1j * np.linspace(0, 2.5, 36)).ravel()
    with np.errstate(all="ignore"):
        for _ in range(60):
            here, near = (np.linalg.det(network_matrices(road, closed, s + step)[0]) for step in (0, 1e-7))
            step = np.nan_to_num(1e-7 * here / (near - here))
            s = s - step / np.maximum(abs(step) * 4, 1)
    upper = s[abs(step) < 1e-10]
    upper = upper.real + 1j * abs(upper.imag) * (abs(upper.imag) > 1e-7)
    upper = upper[~np.triu(abs(upper[:, None] - upper) < 1e-6, 1).any(axis=0)]
    modes = np.append(upper, upper[upper.imag > 0].conj())
    return modes[np.argsort(-modes.real)]
