"""Check what users say of a road, and set it up in its equilibrium."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from ..laws.equilibrium import gap_at, resting_states
from ..laws.fleet import Fleet, RingEquilibrium, as_laws, steady_flow
from ..laws.formula import BlackBox
from ..laws.law import Law
from .circuit import UNLIMITED, Circuit, Driving, Road
from .head import Head
from .integrator import Brake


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


def brake_of(event: Braking, vehicle: int) -> Brake:
    return Brake(vehicle, event.deceleration, event.start, event.start + event.duration)


def as_limits(name: str, limits: tuple[float, float] | None, inside: ArrayLike) -> tuple[float, float]:
    """Check a pair of limits, which may be infinite and must hold the initial values."""
    if limits is None:
        return UNLIMITED
    if np.shape(limits) != (2,):
        raise ValueError(f"{name} must be (low, high), got {limits!r}")
    low, high = (float(end) if end in UNLIMITED else checks.number(name, end) for end in limits)
    if not low <= np.min(inside) <= np.max(inside) <= high or low == math.inf:
        raise ValueError(
            f"{name} must be (low, high) around the initial values, {np.min(inside):g} to "
            f"{np.max(inside):g}; got {limits!r}"
        )
    return low, high


def equilibrium_of(
    fleet: Fleet, head: Head | None, speed: float | None, length: float | None, vehicle_length: float
) -> RingEquilibrium:
    """The steady flow of a ring, or of an open road at its head's first speed."""
    if head is None:
        return steady_flow(fleet, speed, length, vehicle_length)
    if length is not None or not math.isclose(head.first_speed if speed is None else speed, head.first_speed):
        raise TypeError(
            f"an open road starts at its leader's first speed, {head.first_speed:g} m/s; leave out speed= "
            "and length="
        )
    speed = checks.number("the leader's first speed", head.first_speed, at_least=0)
    return steady_flow(fleet, speed, None, vehicle_length)


def driving_at_rest(fleet: Fleet, steady: RingEquilibrium) -> list[Driving]:
    """Each law with its vehicles, and their controllers' states in the steady flow."""
    driving = []
    for k, (law, members) in enumerate(zip(fleet.feedbacks, fleet.members)):
        states = np.zeros((0, members.size))
        if law.equations.states or law.gap is not None:
            inputs = fleet.steady_inputs(k, steady.gap, steady.speed)
            where = f"at {steady.speed:g} m/s and a gap of {steady.gap[members[0]]:g} m"
            states = resting_states(law, inputs, where)
        driving.append(Driving(law, members, states))
    return driving


def joining_at_rest(fleet: Fleet, vehicles: Array, speed: float) -> list[Driving]:
    """Laws that take over later, each at its own equilibrium. `fleet` is the road after that."""
    joining = []
    for law, members in zip(fleet.feedbacks, fleet.members):
        chosen, states = members[np.isin(members, vehicles)], np.zeros((0, 1))
        if chosen.size and law.equations.states:
            states = resting_states(law, law.steady_inputs([gap_at(law, speed)], speed), f"at {speed:g} m/s")
        if chosen.size:
            joining.append(Driving(law, chosen, np.repeat(states, chosen.size, axis=1)))
    return joining


def require_own_memories(driving: Iterable[Driving], *, repeated: bool) -> None:
    """Refuse a plain function with a memory that would drive several vehicles, or `repeated` runs."""
    uses: dict[int, tuple[BlackBox, int]] = {}
    for law, vehicles, _ in driving:
        if isinstance(box := law.equations.command, BlackBox):
            uses[id(box.function)] = box, uses.get(id(box.function), (box, 0))[1] + vehicles.size
    for box, count in uses.values():
        if repeated or count > 1:
            box.require_own_memory()


def displaced(gaps: Array, shift: Array, *, open_road: bool) -> Array:
    """The gaps after each vehicle has moved forward by its `shift`."""
    return gaps + np.append(shift[1:], 0 if open_road else shift[0]) - shift


def nonlinear_ring(laws: Iterable[Law]) -> ct.NonlinearIOSystem:
    """Return a ring without delays or samples as one python-control system.

    The inputs ``disturbance[j]`` add to the commanded accelerations. The states, which are also the outputs,
    are gap[0], speed[0], gap[1], ...; then ``acceleration[j]`` for each vehicle with a lag; and then each
    controller's own, as in ``controller[j]_e``.

    Examples
    --------
    >>> ring = mp.nonlinear_ring([mp.OVM()] * 2)
    >>> ring.dynamics(0, [20, 15, 20, 16], [0, 0]).round(6)
    array([ 1. ,  0.9, -1. , -1.5])
    """
    fleet = Fleet(as_laws(laws))
    for law in fleet.feedbacks:
        if law.sample_time or law.delay or any(signal.delay for signal in law.inputs):
            raise ValueError(
                f"a NonlinearIOSystem cannot hold a delay or a sample, as in {law.name()}; simulate can"
            )
    driving = [
        Driving(law, members, np.zeros((len(law.equations.states), members.size)))
        for law, members in zip(fleet.feedbacks, fleet.members)
    ]
    circuit, vehicles = Circuit(Road(fleet.size, pushed=True), driving), range(fleet.size)
    labelled = {
        f"{name}[{j}]": slots[j]
        for j in vehicles
        for name, slots in (("gap", circuit.gap), ("speed", circuit.speed))
    }
    labelled |= {f"acceleration[{j}]": slot for j, slot in enumerate(circuit.acceleration) if slot >= 0}
    for j, k in enumerate(fleet.which):
        own = circuit.states[k][:, np.searchsorted(fleet.members[k], j)]
        labelled |= {
            f"controller[{j}]_{name}": slot for name, slot in zip(fleet.feedbacks[k].equations.states, own)
        }
    slots, blank = np.array(list(labelled.values())), circuit.memory.contents()

    def update(time: float, x: Array, u: Array, params: object) -> Array:
        memory = blank.copy()
        memory[slots], memory[circuit.push], memory[circuit.user_time] = x, u, time
        for job in circuit.phases[0].jobs:
            memory[job.outputs] = job.formula.at(memory[job.inputs])
        return memory[slots + circuit.size]

    inputs = [f"disturbance[{j}]" for j in vehicles]
    return ct.nlsys(update, None, inputs=inputs, outputs=list(labelled), states=list(labelled), dt=0)
