"""The linear vehicles of a whole road."""

from collections.abc import Sequence

from ..models.vehicle import Model
from .controller import Controller
from .fleet import RingEquilibrium
from .law import Law
from .published import OVM


def linearize_behind(law: Law, leader: Law, gap: float | None, speed: float) -> Model:
    """A law's linear vehicle behind this leader, which matters to a controller that hears its command."""
    if isinstance(law, Controller):
        return law.linearize(gap=gap, speed=speed, leader=leader)
    return law.linearize(gap=gap, speed=speed)


def linearize_all(laws: Sequence[Law], steady: RingEquilibrium, *, open_road: bool) -> list[Model]:
    """Each vehicle's linearization in the steady flow. Like vehicles share one object."""
    leaders = [*laws[1:], OVM() if open_road else laws[0]]  # a head has no delay and no lag
    found: dict[tuple[int, float, float], Model] = {}
    vehicles = []
    for law, leader, gap in zip(laws, leaders, steady.gap.tolist()):
        key = id(law), leader.delay, leader.lag
        if key not in found:
            found[key] = linearize_behind(law, leader, gap, steady.speed)
        vehicles.append(found[key])
    return vehicles
