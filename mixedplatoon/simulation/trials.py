"""Try one disturbance at every place in a ring, many places in one integration."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._jobs import run_jobs
from ..laws.fleet import Fleet, RingEquilibrium
from ..laws.law import Law
from .dynamics import GAP, SPEED, Braking, Dynamics, RunawayError
from .metrics import SAMPLES, deviation, lowest
from .run import MAX_STEP, TOLERANCE

_VEHICLES_AT_ONCE = 3_000


class Outcome(NamedTuple):
    """The worst that some places gave."""

    least_gap: float
    gap_place: int
    settling_time: float


@dataclass(frozen=True)
class Trial:
    """A ring, a disturbance without its place, and what is required."""

    laws: Sequence[Law]
    steady: RingEquilibrium
    disturbance: float | Braking
    duration: float
    least_gap: float
    acceleration_limits: tuple[float, float]
    speed_limits: tuple[float, float]
    settling_time: float = math.inf
    speed_band: float = math.inf

    def places(self) -> range:
        """The places that differ other than by a rotation of the ring."""
        laws, n = list(self.laws), len(self.laws)
        return range(next(k for k in range(1, n + 1) if n % k == 0 and laws[k:] == laws[: n - k]))

    def too_close(self, gap: float) -> bool:
        return gap < self.least_gap or gap <= 0

    def failure(self, outcome: Outcome) -> str:
        """The requirement that an outcome misses, or an empty string."""
        if self.too_close(outcome.least_gap):
            return "least gap"
        return "settling time" if outcome.settling_time > self.settling_time else ""

    def worst(self, label: str, executor: Executor | None, progress: bool | None) -> Outcome:
        """The worst over all places. The search ends at the first failure that it finds."""
        places = self.places()
        batches = math.ceil(len(places) * len(self.laws) / _VEHICLES_AT_ONCE)
        jobs = [places[k::batches] for k in range(min(batches, len(places)))]
        outcomes = []
        with run_jobs(partial(Trial.run, self), jobs, label, executor, progress) as results:
            for outcome in results:
                if self.failure(outcome):
                    return outcome
                outcomes.append(outcome)
        return Outcome(
            *min(outcome[:2] for outcome in outcomes), max(outcome.settling_time for outcome in outcomes)
        )

    def run(self, places: Sequence[int]) -> Outcome:
        """Simulate a copy of the ring for each place, until the end or until a gap is too small."""
        rings, vehicles = np.arange(len(places)), np.array(places)
        gaps = np.tile(self.steady.gap, (len(places), 1))
        dynamics = Dynamics(
            Fleet(self.laws), acceleration_limits=self.acceleration_limits, speed_limits=self.speed_limits
        )
        if isinstance(self.disturbance, Braking):
            dynamics.braking = [(self.disturbance, vehicles)]
        else:
            gaps[rings, vehicles] -= self.disturbance
            gaps[rings, vehicles - 1] += self.disturbance
        least, settled = gaps.min(axis=1), np.zeros(len(places))
        try:
            for step in dynamics.steps(
                gaps, np.full_like(gaps, self.steady.speed), 0, self.duration, TOLERANCE, MAX_STEP
            ):
                least = lowest(step, GAP, step.at(SAMPLES, GAP), least)
                outside = deviation(step.at(SAMPLES, SPEED)) > self.speed_band
                ends = step.start + step.length * np.minimum(SAMPLES + SAMPLES[1], 1)[:, None]
                settled = np.maximum(
                    np.where(np.isinf(settled), step.start, settled), (outside * ends).max(axis=0)
                )
                settled[outside[-1]] = np.inf
                if self.too_close(least.min()):
                    break
        except RunawayError as error:  # a ring that runs away backward has not survived
            least[error.ring] = -np.inf
        return Outcome(float(least.min()), places[int(least.argmin())], float(settled.max()))
