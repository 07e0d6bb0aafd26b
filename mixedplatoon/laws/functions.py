"""Call a user's function on arrays, whatever it was written for, and check that it has no memory."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array

#: What a function raises outside its domain.
_UNDEFINED = (ValueError, ArithmeticError)
#: For each kind of argument: the range of ordinary traffic, and the largest size that a ring can meet.
_RANGES = {"gap": (2, 60, 1e5), "speed": (-1, 1, 1e2), "time": (0, 600, 1e4), "difference": (-6, 6, 1e2)}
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
        if kind == "speed":  # every other point is in hard braking, or pulls away
            ordinary[1::2] = np.maximum(cruise + random.uniform(-8, 8, cruise.size), 0)[1::2]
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
            if not same(self._try_singly(self.points[:, ::-1])[0][:, ::-1], self.values):
                raise ValueError(f"{name} {REMEMBERS}")
            defined = ~np.isnan(self.values).any(axis=0)
            self._first = self.points[:, [defined.argmax()]]
            try:
                self._takes_arrays = same(self._together(self.points[:, defined]), self.values[:, defined])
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
        """The values at the probes, from numbers or else from arrays of one."""
        values, errors = self._try_singly(self.points)
        if len(errors) > _PROBES // 2:
            self._needs_arrays = True
            on_arrays, others = self._try_singly(self.points)
            self._needs_arrays = len(others) < len(errors)
            if min(len(errors), len(others)) == _PROBES:
                raise TypeError(
                    f"{self._name} works neither on numbers nor on arrays: {errors[0]}"
                ) from errors[0]
            return on_arrays if self._needs_arrays else values
        return values

    def _try_singly(self, points: Array) -> tuple[Array, list[Exception]]:
        """A probe may lie outside what the function is for. Whatever it then raises counts as NaN."""
        values, errors = np.full((self._outputs, points.shape[1]), np.nan), []
        for k in range(points.shape[1]):
            try:
                values[:, k : k + 1] = self._singly(points[:, k : k + 1])
            except Exception as error:
                errors.append(error)
        return values, errors

    def _singly(self, points: Array) -> Array:
        columns = points.T.tolist()
        if self._needs_arrays:
            columns = [[np.array([value]) for value in point] for point in columns]
        return np.array([call_once(self._function, point, self._name, self._outputs) for point in columns]).T

    def _together(self, points: Array) -> Array:
        # np.vectorize takes the type of all its results from the first. So the first point is always the one
        # with which arrays were checked. The copy also keeps the function from changing our arrays.
        padded = np.concatenate([self._first, points], axis=1)
        values = np.asarray(self._function(*padded))
        if values.shape != padded.shape[1:] or values.dtype.kind != "f":
            return self._singly(points)
        return np.asarray(values[None, 1:], float)
