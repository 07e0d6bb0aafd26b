"""Follow the phase of many functions along one path."""

from collections.abc import Callable

import numpy as np

from .._checks import Array
from .._errors import UndecidedError

#: At points of the path: some shared parts, a row each, and the logarithm of a positive factor on all.
Parts = Callable[[Array], tuple[Array, Array]]

_AT_ONCE = 30_000
_MOST_HALVINGS = 45
_MOST_CELLS = 5_000_000


def phase_change(parts: Parts, mixes: Array, path: Array) -> float:
    """The sum, over the rows of `mixes`, of the change in the phase of ``mix @ parts(t)`` along a path.

    A cell of the path is settled when the function's chord passes the origin by more than twice the distance
    of its middle from that chord. Any other cell is halved, for that function alone.
    """
    start, end = path[:-1], path[1:]
    first, middle, last = _on_cells(parts, start, end)
    total, unsettled = 0.0, []
    step = max(_AT_ONCE // start.size, 1)
    for k in range(0, len(mixes), step):
        some = mixes[k : k + step]
        change, (rows, cells) = _settle(some @ first, some @ middle, some @ last)
        total += change
        unsettled.append((rows + k, cells))
    rows, cells = map(np.concatenate, zip(*unsettled))
    for _ in range(_MOST_HALVINGS):
        if not rows.size:
            return total
        if rows.size > _MOST_CELLS:
            break
        distinct, cells = np.unique(cells, return_inverse=True)
        half = (start[distinct] + end[distinct]) / 2
        start, end = np.append(start[distinct], half), np.append(half, end[distinct])
        rows, cells = np.tile(rows, 2), np.append(cells, cells + distinct.size)
        values = [(mixes[rows] * part.T[cells]).sum(axis=1) for part in _on_cells(parts, start, end)]
        change, (left,) = _settle(*values)
        total, rows, cells = total + change, rows[left], cells[left]
    raise UndecidedError(
        "a mode lies on the line that is searched, to rounding, so the modes cannot be counted"
    )


def _on_cells(parts: Parts, start: Array, end: Array) -> Array:
    """The parts at each cell's start, middle and end, on the scale of its middle."""
    points, where = np.unique([start, (start + end) / 2, end], return_inverse=True)
    values, logs = parts(points)
    where = where.reshape(3, -1)
    return np.moveaxis(values[:, where] * np.exp(np.clip(logs[where] - logs[where[1]], -50, 50)), 1, 0)


def _settle(first: Array, middle: Array, last: Array) -> tuple[float, tuple[Array, ...]]:
    """The change of phase over the cells that are settled, and the indices of the others."""
    turn, chord = last * first.conj(), abs(last - first)
    ends = abs(first), abs(last)
    passes_between = turn.real < np.minimum(*ends) ** 2
    clearance = np.where(passes_between, abs(turn.imag) / np.maximum(chord, 1e-300), np.minimum(*ends))
    settled = abs(first + last - 2 * middle) < clearance
    return float(np.angle(turn).sum(where=settled)), np.nonzero(~settled)
