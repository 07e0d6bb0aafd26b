"""Whether a tuned controller still works when its parameters are a little off."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._checks import Array
from .._errors import InfeasibleError
from ..analysis.gain_table import GainTable
from ..models.cascade import Cascade
from ..models.vehicle import Vehicle
from .count import fewest_hvs_per_av, most_hvs_per_av
from .mix import Mix

STABILITY, COUNT = "stability", "count"
_MOST_EXHAUSTED = 6  # parameters for which every corner is tried


@dataclass(frozen=True)
class Margins:
    """The demand that a family's member works with each parameter off by the share `size`.

    An error is a sign for each parameter. `member` returns None for parameters that are no vehicle.
    """

    cases: Mapping[Hashable, Cascade]
    member: Callable[[Array], Vehicle | None]
    size: float

    def missed(self, parameters: Array, errors: Iterable[Array]) -> str | None:
        """The margin that the member misses with these errors, if any.

        It must stay stable. The ranges of AVs per HV that work with each error must overlap by `size`, so
        that a platoon of ``1 / size`` HVs or more has a whole count that works with them all. Where one AV
        offsets more HVs than that, the overlap need only hold twice the fewest AVs.
        """
        points = [parameters, *(parameters * (1 + self.size * error) for error in errors)]
        avs = [av for av in map(self.member, points) if av is not None]
        if not all(map(surely_stable, avs)):
            return STABILITY
        fewest, most = 0.0, math.inf
        for mix in (Mix(self.cases, av) for av in avs):
            try:
                fewest = max(fewest, 1 / most_hvs_per_av(mix, "hinf"))
            except InfeasibleError:
                return COUNT
            if mix.av_amplifies:
                most = min(most, 1 / fewest_hvs_per_av(mix))
        return COUNT if most - fewest < min(self.size, fewest) else None

    def failing_errors(self, parameters: Array) -> list[Array]:
        """A few errors with which the member misses a margin. There are none if it keeps both."""
        errors = self._corners(parameters)
        if not self.size or not self.missed(parameters, errors):
            return []
        needed = errors[:2]  # the steepest corners nearly always decide
        while not self.missed(parameters, needed):  # add the first corner that tips it over
            last = next(k for k in range(len(errors)) if self.missed(parameters, needed + errors[: k + 1]))
            needed.append(errors[last])
        return needed

    def _corners(self, parameters: Array) -> list[Array]:
        """Every corner of the box of errors. For many parameters: those of steepest ascent, and a sample."""
        n = parameters.size
        steepest = np.array([self._ascent(parameters, axis) for axis in np.eye(n)])
        if n <= _MOST_EXHAUSTED:
            others = np.array(list(product((1.0, -1.0), repeat=n)))
        else:
            others = np.random.default_rng(0).choice((1.0, -1.0), (2**_MOST_EXHAUSTED, n))
        return [steepest, -steepest, *others]

    def _ascent(self, parameters: Array, axis: Array) -> float:
        """The direction along an axis in which the member amplifies more."""
        above, below = (log_peak(self.member(parameters * (1 + side * self.size * axis))) for side in (1, -1))
        return 1.0 if above >= below else -1.0


def surely_stable(av: Vehicle) -> bool:
    """Whether a vehicle is known to be stable. A search passes over one that is undecided."""
    try:
        return av.stable
    except InfeasibleError:
        return False


def log_peak(av: Vehicle | None) -> float:
    """A member's log peak gain, which is infinite if it is unstable."""
    if av is None:
        return 0.0
    return float(GainTable([av]).peaks(np.ones((1, 1)))[0][0]) if surely_stable(av) else math.inf
