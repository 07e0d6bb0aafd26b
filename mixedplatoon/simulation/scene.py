"""The equations of the nonlinear ring, and their integration step by step."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import control as ct
import numpy as np
from scipy.integrate import RK45

from .. import _checks as checks
from .._checks import Array
from .._errors import InfeasibleError, check_limit
from ..laws.fleet import Fleet, as_laws
from ..laws.law import Law

GAP, SPEED, ACCELERATION = range(3)
MAX_STEPS = 1_000_000
#: A vehicle closes on a speed limit with this time constant, in s, which keeps the equations continuous.
_LANDING = 0.05
_FRACTIONS = np.linspace(0, 1, 5)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_FRACTIONS, increasing=True))
UNLIMITED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Braking:
    """A braking event: for a while, a vehicle commands at least this deceleration, short of reversing.

    Parameters
    ----------
    deceleration : float
        In m/s^2, positive.
    duration, start : float
        In s.
    vehicle : int
    """

    deceleration: float
    duration: float
    start: float = 0.0
    vehicle: int = 0

    def __post_init__(self) -> None:
        checks.number("deceleration", self.deceleration, above=0)
        checks.number("duration", self.duration, above=0)
        checks.number("start", self.start)
        checks.whole("vehicle", self.vehicle)


class Step(NamedTuple):
    """One step of the integrator. Over it, the state is a quartic in the fraction of the step."""

    start: float
    length: float
    coefficients: Array  # power x (gap, speed, ...) x ring x vehicle

    def at(self, fractions: Array, quantity: int) -> Array:
        """Values by fraction, ring and vehicle."""
        return self._combine(fractions[:, None] ** np.arange(5), quantity)

    def rate(self, fractions: Array, quantity: int) -> Array:
        """Their derivatives in time."""
        return self._combine(np.arange(5) * fractions[:, None] ** [0, 0, 1, 2, 3] / self.length, quantity)

    def integral(self, fractions: Array, quantity: int) -> Array:
        """Their integrals from the step's start."""
        return self._combine(fractions[:, None] ** np.arange(1, 6) / np.arange(1, 6) * self.length, quantity)

    def _combine(self, basis: Array, quantity: int) -> Array:
        coefficients = self.coefficients[:, quantity]
        return np.asarray(basis @ coefficients.reshape(5, -1)).reshape(-1, *coefficients.shape[1:])


def gap_rate(speed: Array) -> Array:
    """The leader's speed less each vehicle's own."""
    return np.asarray(np.concatenate([speed[..., 1:], speed[..., :1]], axis=-1) - speed)


class _History:
    """What each driver saw: gap, gap rate and speed over the last steps, and at the start before it."""

    def __init__(self, start: float, state: Array, memory: float) -> None:
        self._memory = memory
        self._times = np.zeros((2, 0))  # the steps' starts and lengths
        self._steps = np.zeros(
            (8, state.shape[2], 5, 3, state.shape[1])
        )  # step x vehicle x power x ... x ring
        self.add(Step(start - memory, memory, np.eye(5, 1).reshape(5, 1, 1, 1) * state))

    def add(self, step: Step) -> None:
        count = self._times.shape[1]
        if count == len(self._steps):  # drop what is too old, and leave as much room again
            kept = self._times.sum(axis=0) >= step.start - self._memory
            self._times, count = self._times[:, kept], int(kept.sum())
            self._steps = np.concatenate([self._steps[kept]] * 2)
        gap, speed = step.coefficients[:, GAP], step.coefficients[:, SPEED]
        self._steps[count] = np.stack([gap, gap_rate(speed), speed], axis=1).transpose(3, 0, 1, 2)
        self._times = np.column_stack([self._times, [step.start, step.length]])

    def at(self, times: Array) -> Array:
        """Each vehicle's inputs at its own time."""
        step = np.maximum(np.searchsorted(self._times[0], times, "right") - 1, 0)
        fraction = np.minimum((times - self._times[0, step]) / self._times[1, step], 1)
        basis = np.vander(fraction, 5, increasing=True)
        return np.asarray(np.einsum("vp,vpqr->qrv", basis, self._steps[step, np.arange(times.size)]))


@dataclass
class Dynamics:
    """Copies of one ring, which differ in their initial state and in which vehicle brakes."""

    fleet: Fleet
    #: The time at which another fleet takes over, and that fleet.
    switch: tuple[float, Fleet] | None = None
    #: Each event, with its vehicle in each ring.
    braking: list[tuple[Braking, Array]] = field(default_factory=list)
    noise: float = 0.0
    noise_interval: float = 1.0
    seed: int = 0
    acceleration_limits: tuple[float, float] = UNLIMITED
    speed_limits: tuple[float, float] = UNLIMITED

    def _rates(
        self,
        fleet: Fleet,
        history: _History | None,
        push: Any,
        brakes: Array | None,
        time: float,
        state: Array,
    ) -> Array:
        gap, speed = state[GAP], state[SPEED]
        rate = gap_rate(speed)
        seen: Any = gap, rate, speed
        if history is not None:
            seen = np.where(fleet.delays > 0, history.at(time - fleet.delays), seen)
        command = fleet.acceleration(*seen) + push
        if brakes is not None:
            # The braking eases off where the speed, once the lag has played out, would be 0.
            ahead = speed + fleet.lags * state[ACCELERATION] if len(state) > ACCELERATION else speed
            command = np.minimum(command, np.maximum(brakes, -ahead / _LANDING))
        if self.acceleration_limits != UNLIMITED:
            command = np.clip(command, *self.acceleration_limits)
        rates = np.empty_like(state)
        rates[GAP], rates[SPEED] = rate, command
        if len(state) > ACCELERATION:
            lagged = fleet.lags > 0
            rates[SPEED] = np.where(lagged, state[ACCELERATION], command)
            rates[ACCELERATION] = (command - rates[SPEED]) / np.where(lagged, fleet.lags, 1)
        if self.speed_limits != UNLIMITED:
            rates[SPEED] = np.clip(rates[SPEED], *((limit - speed) / _LANDING for limit in self.speed_limits))
        return rates

    def steps(
        self, gap: Array, speed: Array, start: float, end: float, tol: float, max_step: float
    ) -> Iterator[Step]:
        """Integrate with the Dormand-Prince pair. No step crosses an event or is longer than a delay."""
        fleets = [self.fleet, self.switch[1]] if self.switch else [self.fleet]
        delays = np.concatenate([fleet.delays for fleet in fleets])
        max_step = min(
            max_step,
            delays[delays > 0].min(initial=math.inf),
            self.noise_interval if self.noise else math.inf,
        )
        check_limit("steps", (end - start) / max_step, MAX_STEPS, "shorten the run, or set a tiny delay to 0")
        lagged = any(fleet.lags.any() for fleet in fleets)
        state = np.array([gap, speed, np.zeros_like(gap)][: 2 + lagged])
        history = _History(start, state, delays.max()) if delays.any() else None
        # SciPy bounds the root mean square of the errors; this bounds the largest.
        atol = tol / math.sqrt(state.size)
        budget, length = 10_000 + 500 * (end - start) / max_step, min(max_step, 0.01)
        for first, last, fleet, push, brakes in self._stretches(start, end, gap.shape):
            rates = partial(self._rates, fleet, history, push, brakes)
            with np.errstate(all="ignore"):
                solver = RK45(
                    partial(_flat, rates, state.shape), first, state.ravel(), last, max_step=max_step,
                    atol=atol, rtol=max(atol / 1e3, 1e-13), first_step=min(length, last - first),
                )  # fmt: skip
            while solver.status == "running":
                with np.errstate(all="ignore"):
                    solver.step()
                if solver.status == "failed" or (budget := budget - 1) < 0:
                    raise _stuck(solver.t, solver.y.reshape(state.shape)[SPEED])
                values = solver.dense_output()(solver.t_old + solver.step_size * _FRACTIONS).T
                coefficients = _TO_POLYNOMIAL @ (values - values[0])
                coefficients[0] = values[0]
                step = Step(solver.t_old, solver.step_size, coefficients.reshape(5, *state.shape))
                length = step.length if solver.status == "running" else max(length, step.length)
                if history is not None:
                    history.add(step)
                yield step
            state = solver.y.reshape(state.shape).copy()
            if lagged:  # a vehicle that gains a lag at the switch keeps its acceleration
                state[ACCELERATION] = np.where(fleet.lags > 0, state[ACCELERATION], rates(last, state)[SPEED])

    def _stretches(
        self, start: float, end: float, shape: tuple[int, ...]
    ) -> Iterator[tuple[float, float, Fleet, Any, Any]]:
        """The spans between events, each with its fleet, its noise and its braking."""
        events = [t for event, _ in self.braking for t in (event.start, event.start + event.duration)]
        events += [self.switch[0]] if self.switch else []
        draws = set(np.arange(start, end, self.noise_interval).tolist()) if self.noise else set()
        random, push = np.random.default_rng(self.seed), np.zeros(shape)
        for first, last in pairwise(sorted({start, end, *draws, *(t for t in events if start < t < end)})):
            if first in draws:
                push = self.noise * random.standard_normal(shape)
            brakes, rings = np.full(shape, np.inf), np.arange(shape[0])
            for event, vehicles in self.braking:
                if event.start <= first < event.start + event.duration:
                    brakes[rings, vehicles] = np.minimum(brakes[rings, vehicles], -event.deceleration)
            fleet = self.switch[1] if self.switch and first >= self.switch[0] else self.fleet
            yield first, last, fleet, push, brakes if np.isfinite(brakes).any() else None


class RunawayError(InfeasibleError):
    """The integration failed after a vehicle of this `ring` had gone into reverse."""

    ring = 0


def _stuck(time: float, speeds: Array) -> InfeasibleError:
    start = f"the simulation cannot go past {time:.6g} s"
    if speeds.min() >= 0:
        return InfeasibleError(
            f"{start}: a law returns NaN there, or is singular, discontinuous or very stiff, as many are at "
            f"gaps near 0"
        )
    error = RunawayError(
        f"{start}: a vehicle has gone into reverse, where laws such as the IDM run away; pass "
        f"speed_limits=(0, np.inf)"
    )
    error.ring = int(speeds.min(axis=1).argmin())
    return error


def _flat(rates: Any, shape: tuple[int, ...], time: float, state: Array) -> Array:
    return np.asarray(rates(time, state.reshape(shape))).ravel()


def nonlinear_ring(laws: Iterable[Law]) -> ct.NonlinearIOSystem:
    """Return a ring without delays as one python-control system.

    The inputs ``disturbance[j]`` add to the commanded accelerations. The states, which are also the outputs,
    are gap[0], speed[0], gap[1], ... and then ``acceleration[j]`` for each vehicle with a lag.

    Examples
    --------
    >>> ring = mp.nonlinear_ring([mp.OVM()] * 2)
    >>> ring.dynamics(0, [20, 15, 20, 16], [0, 0]).round(6)
    array([ 1. ,  0.9, -1. , -1.5])
    """
    fleet = Fleet(as_laws(laws))
    if fleet.delays.any():
        raise ValueError("a NonlinearIOSystem cannot hold a delay; simulate takes laws with delays")
    n, lagged, dynamics = fleet.lags.size, np.flatnonzero(fleet.lags), Dynamics(fleet)

    def update(time: float, x: Array, u: Array, params: Any) -> Array:
        state = np.zeros((3, n))
        state[:2], state[ACCELERATION, lagged] = np.reshape(x[: 2 * n], (n, 2)).T, x[2 * n :]
        rates = dynamics._rates(fleet, None, np.asarray(u), None, time, state)
        return np.append(rates[:2].T, rates[ACCELERATION, lagged])

    states = [f"{name}[{j}]" for j in range(n) for name in ("gap", "speed")] + [
        f"acceleration[{j}]" for j in lagged
    ]
    return ct.nlsys(
        update, None, inputs=[f"disturbance[{j}]" for j in range(n)], outputs=states, states=states, dt=0
    )
