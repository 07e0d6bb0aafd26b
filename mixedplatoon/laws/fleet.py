"""Many laws evaluated together, and the equilibrium that they share on a ring."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .._errors import InfeasibleError, check_limit
from .._report import Report, Rows
from .law import AT_REST, GAPS, SPEEDS, Law, as_law, bisect
from .published import IDM, OVFTL, OVM, CustomLaw, FollowerStopper, LinearACC, LinearLaw

MAX_VEHICLES = 1_000_000
#: Laws whose formula also works with an array for each parameter.
_STACKABLE = (OVM, OVFTL, IDM, LinearACC, LinearLaw, FollowerStopper)


def with_arrays(kind: type[Law], parameters: Mapping[str, Any]) -> Law:
    """An unchecked law whose parameters may be arrays, to evaluate many of one kind at once."""
    law = object.__new__(kind)
    vars(law).update(parameters)
    return law


def as_laws(laws: Any) -> list[Law]:
    """Require a law for each vehicle."""
    if not isinstance(laws, Iterable):
        raise TypeError(
            f"laws must be a list with a law for each vehicle, as in [law] * 20; got {checks.describe(laws)}"
        )
    given = list(laws)
    if not given:
        raise ValueError("laws is empty; a ring needs at least one vehicle")
    check_limit("vehicles in a nonlinear ring", len(given), MAX_VEHICLES, "the linear analysis takes more")
    return [law if isinstance(law, Law) else as_law(law, f"laws[{j}]") for j, law in enumerate(given)]


class Fleet:
    """A law for each vehicle. Vehicles are on the last axis of all arrays."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self.delays, self.lags = np.array([[law.delay, law.lag] for law in laws]).T
        members: dict[Any, list[int]] = {}
        for j, law in enumerate(laws):
            kind = (
                type(law) if type(law) in _STACKABLE else id(law.function if type(law) is CustomLaw else law)
            )
            members.setdefault(kind, []).append(j)
        self._groups = [
            (_stacked([laws[j] for j in group])._checked(), np.array(group)) for group in members.values()
        ]

    def acceleration(self, gap: Array, gap_rate: Array, speed: Array) -> Array:
        """What each law commands."""
        if len(self._groups) == 1:
            return np.asarray(self._groups[0][0](gap, gap_rate, speed))
        result = np.empty(gap.shape)
        for accelerate, group in self._groups:
            result[..., group] = accelerate(gap[..., group], gap_rate[..., group], speed[..., group])
        return result

    def steady(self, gap: Any, speed: float) -> Array:
        """What each law commands behind a leader at its own speed."""
        with np.errstate(all="ignore"):
            return self.acceleration(*np.broadcast_arrays(gap, np.zeros(self.lags.size), speed))

    def rests(self, gaps: Array, speed: float) -> Array:
        """Whether each law is in equilibrium, at a gap that is not just an end of the search."""
        return np.asarray((abs(self.steady(gaps, speed)) <= AT_REST) & (gaps > GAPS[0]) & (gaps < np.inf))

    def least_gaps(self, speed: float) -> Array:
        """The least gap at which each law stops braking; infinite if it never does."""
        grid = GAPS[::3]
        enough = self.steady(grid[:, None], speed) >= 0
        first = enough.argmax(axis=0)
        gaps = bisect(lambda gap: self.steady(gap, speed) >= 0, grid[np.maximum(first - 1, 0)], grid[first])[
            1
        ]
        return np.where(enough.any(axis=0), gaps, np.inf)


def _stacked(laws: Sequence[Law]) -> Law:
    """One law that evaluates all of these, which differ only in their parameters."""
    first = laws[0]
    if type(first) not in _STACKABLE or all(law is first for law in laws):
        return first
    names = [field.name for field in dataclasses.fields(first)]
    return with_arrays(
        type(first), {name: np.array([getattr(law, name) for law in laws]).T for name in names}
    )


@dataclass(frozen=True, repr=False, eq=False)
class RingEquilibrium(Report):
    """The result of `ring_equilibrium`.

    Attributes
    ----------
    speed
        The common speed, in m/s.
    gap
        Each vehicle's gap, in m.
    length
        The ring's length, in m.
    """

    speed: float
    gap: Array
    length: float

    def _title(self) -> str:
        return f"Equilibrium of {self.gap.size} vehicles"

    def _rows(self) -> Rows:
        return [("speed [m/s]", self.speed), ("length [m]", self.length), ("gaps [m]", self.gap)]


def ring_equilibrium(
    laws: Iterable[Law],
    *,
    speed: float | None = None,
    length: float | None = None,
    vehicle_length: float = 0.0,
) -> RingEquilibrium:
    """Return the steady flow of a ring with a law for each vehicle, at a given speed or ring length.

    Where a law keeps a speed over a range of gaps, as in free flow, it takes the least of them for a given
    `speed`, and such vehicles share the spare room equally for a given `length`.

    Parameters
    ----------
    laws : sequence of Law
    speed, length : float
        Give one. The length is the sum of the gaps and the vehicles' lengths, in m.
    vehicle_length : float

    Examples
    --------
    >>> round(mp.ring_equilibrium([mp.IDM()] * 22, length=230, vehicle_length=5).speed, 6)
    3.454066
    """
    every = as_laws(laws)
    if (speed is None) == (length is None):
        raise TypeError("give either the ring's speed= or its length=")
    bodies = len(every) * checks.number("vehicle_length", vehicle_length, at_least=0)
    seen: dict[int, int] = {}  # numbered as they come, so that sums never depend on addresses in memory
    which = np.array([seen.setdefault(id(law), len(seen)) for law in every])
    _, first, counts = np.unique(which, return_index=True, return_counts=True)
    distinct = [every[j] for j in first]
    fleet = Fleet(distinct)
    if speed is not None:
        speed = checks.number("speed", speed, at_least=0)
        gaps = fleet.least_gaps(speed)
        for k in np.flatnonzero(~fleet.rests(gaps, speed)):
            try:  # a law that does not brake at the least gap may still know its own
                gaps[k] = distinct[k].equilibrium(speed=speed).gap
            except InfeasibleError:
                raise InfeasibleError(
                    f"vehicle {first[k]}, {distinct[k]!r}, has no equilibrium gap at {speed:g} m/s, or no "
                    f"least one; try another speed, or give length="
                ) from None
    else:
        room = checks.number("length", length, above=bodies) - bodies
        if len(distinct) > 1:
            speed, gaps = _fill(fleet, counts, room)
        else:
            gaps = np.array([room / len(every)])
            speed = distinct[0].equilibrium(gap=gaps[0]).speed
    return RingEquilibrium(speed, gaps[which], float(counts @ gaps + bodies))


def _fill(fleet: Fleet, counts: Array, room: float) -> tuple[float, Array]:
    """The speed at which the gaps add up to `room`, and those gaps. They need not grow with the speed."""

    def crowded(speed: Any) -> Any:
        return counts @ fleet.least_gaps(float(speed)) > room

    grid, found = SPEEDS[::4], []
    over = np.array([crowded(speed) for speed in grid])
    for k in np.flatnonzero(over[1:] != over[:-1]):
        speed, beyond = bisect(crowded, *(grid[[k + 1, k]] if over[k] else grid[[k, k + 1]]))
        gaps, wider = fleet.least_gaps(float(speed)), fleet.least_gaps(float(beyond))
        spare = np.isinf(wider) * 1.0 if np.isinf(wider).any() else wider - gaps
        gaps += spare * (room - counts @ gaps) / (counts @ spare)
        if fleet.rests(gaps, float(speed)).all():
            found.append((float(speed), gaps))
    if len(found) > 1:
        speeds = " and ".join(f"{speed:.6g}" for speed, _ in found)
        raise InfeasibleError(f"the ring has equilibria of this length at {speeds} m/s; give speed= instead")
    if not found:
        cause = "even at rest they need more" if over.all() else "no common speed gives them"
        raise InfeasibleError(f"the ring has no equilibrium whose gaps add up to {room:g} m: {cause}")
    return found[0]
