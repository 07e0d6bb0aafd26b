"""Call a user's function on arrays, whatever it was written for, and check that it has no memory."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array

#: What a function raises when it was written for arrays and given numbers, or the reverse.
_WRONG_FORM = (TypeError, AttributeError, IndexError)
#: What a function raises outside its domain.
_UNDEFINED = (ValueError, ArithmeticError)
#: For each kind of argument: the range of ordinary traffic, and the largest size that a ring can meet.
_RANGES = {"gap": (2, 60, 1e5), "speed": (-1, 1, 1e2), "time": (0, 600, 1e4), "difference": (-2, 2, 1e2)}
_PROBES = 200

REMEMBERS = (
    "gave two different results for the same inputs, so it keeps a memory or is random. An integrator calls "
    "a law at trial points, in any order. Declare the state, as in Controller(control.nlsys(update, output, "
    "states=1, ...), inputs), or give the Controller a sample_time, so that it is called once a sample"
)


@cache
def probes(kinds: tuple[str, ...]) -> Array:
    """Points at which to try a function, with a row for each argument. The first half is ordinary traffic."""
    random, rows = np.random.default_rng(0), []
    cruise = random.uniform(1, 30, _PROBES // 2)  # near which all the speeds lie
    for kind in kinds:
        low, high, extreme = _RANGES.get(kind, _RANGES["difference"])
        wild = np.geomspace(1e-3, extreme, _PROBES // 2)
        if kind not in ("gap", "time"):
            wild[: 20 if kind == "speed" else None : 2] *= -1
        ordinary = random.uniform(low, high, _PROBES // 2) + (cruise if kind == "speed" else 0)
        rows.append(np.append(ordinary, random.permutation(wild)))
    points = np.array(rows)
    points.flags.writeable = False
    return points


def same(first: Array, second: Array) -> bool:
    """Whether two sets of results differ only by rounding."""
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-11, atol=1e-11, equal_nan=True)


def call_once(
    function: Callable[..., ArrayLike], point: list[float], name: str, outputs: int = 1
) -> list[float]:
    """The function's results at one point. They are NaN outside the function's domain."""
    try:
        value = function(*point)
    except _UNDEFINED:
        return [math.nan] * outputs
    return as_results(value, point, name, outputs)


def as_results(value: object, point: list[float], name: str, outputs: int = 1) -> list[float]:
    """Check what a function returned at a point."""
    if isinstance(value, float) and outputs == 1:
        return [value]
    results = np.asarray(value)
    if results.size != outputs or results.dtype.kind not in "biufc":
        wanted = "one acceleration" if outputs == 1 else f"{outputs} numbers"
        raise TypeError(f"{name} must return {wanted}, but at {tuple(point)} it returned {value!r}")
    return [math.nan] * outputs if results.dtype.kind == "c" else results.astype(float).ravel().tolist()


class Elementwise:
    """A function without memory, called with an array for each argument.

    It gets whole arrays only if that gives the same as one point at a time.

    Parameters
    ----------
    function : callable
    kinds : tuple of str
        What each argument is, such as "gap" or "speed".
    name : str
        For errors.
    outputs : int
        How many numbers the function returns.
    """

    def __init__(
        self, function: Callable[..., ArrayLike], kinds: tuple[str, ...], name: str, outputs: int = 1
    ) -> None:
        self._function, self._name, self._outputs, self._needs_arrays = function, name, outputs, False
        #: The points that were tried, and the function's values there, with a row for each output.
        self.points = probes(kinds)
        with np.errstate(all="ignore"):
            self.values = self._first_pass()
            if not same(self._singly(self.points[:, ::-1])[:, ::-1], self.values):
                raise ValueError(f"{name} {REMEMBERS}")
            try:
                self._takes_arrays = same(self._together(self.points), self.values)
            except Exception:  # it works one point at a time
                self._takes_arrays = False

    def __call__(self, *arguments: ArrayLike) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        points = np.array(arrays, float).reshape(len(arrays), -1)
        return self.at(points).reshape(arrays[0].shape)

    def at(self, points: Array) -> Array:
        """The values at points given as columns."""
        return self._together(points) if self._takes_arrays else self._singly(points)

    def _first_pass(self) -> Array:
        try:
            return self._singly(self.points)
        except _WRONG_FORM as error:
            self._needs_arrays = True
            try:
                return self._singly(self.points)
            except _WRONG_FORM:
                raise TypeError(f"{self._name} works neither on numbers nor on arrays: {error}") from error

    def _singly(self, points: Array) -> Array:
        columns = (
            [list(point[:, None].copy()) for point in points.T] if self._needs_arrays else points.T.tolist()
        )
        return np.array([call_once(self._function, point, self._name, self._outputs) for point in columns]).T

    def _together(self, points: Array) -> Array:
        # np.vectorize takes the type of all its results from the first. So the first point is always the one
        # with which arrays were checked. The copy also keeps the function from changing our arrays.
        padded = np.concatenate([self.points[:, :1], points], axis=1)
        values = np.asarray(self._function(*padded))
        if values.shape != padded.shape[1:] or values.dtype.kind != "f":
            return self._singly(points)
        return np.asarray(values[None, 1:], float)
