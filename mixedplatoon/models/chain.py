"""Vehicles in order behind a head."""

from __future__ import annotations

from collections.abc import Iterable

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .connected import ConnectedVehicle
from .equations import Equations
from .exact import ExactSystem
from .interconnection import interconnect
from .lineup import Lineup
from .network import Network, as_lineup
from .sampling import realize
from .systems import state_space
from .vehicle import VehicleLike


class Chain(Lineup, ExactSystem):
    """Vehicles on an open road, tail first, as a system from the head's speed to the tail's.

    The last vehicle follows the head, which is not counted. The chain is callable at complex `s`.

    A sampled vehicle's gain depends on what the others do between its samples. Here, as is usual, their
    speeds run straight between them, and frequencies end at ``pi / sample_time``. Its modes need no
    convention.

    Parameters
    ----------
    vehicles : sequence of vehicles and ConnectedVehicles

    Examples
    --------
    >>> chain = mp.Chain([[0.3 * np.pi, 1.5, 0.9]] * 5)
    >>> round(mp.peak_gain(chain).gain, 4), round(mp.peak_gain(chain, vehicle=4).gain, 4)
    (1.1269, 1.0242)
    """

    name = "chain"

    def __init__(self, vehicles: Iterable[VehicleLike | ConnectedVehicle]) -> None:
        self._network = Network.of(*as_lineup(vehicles), closed=False)

    def __call__(self, s: ArrayLike, vehicle: int = 0) -> complex | Array:
        """Return the response at complex points, from the head's speed to that of a vehicle."""
        points, place = np.asarray(s, complex), checks.index("vehicle", vehicle, len(self))
        if self._network.is_ordinary:
            values = self._network.product(place)(points.ravel())
        else:
            values = np.exp(Equations(self._network).to_vehicle(points.ravel(), place)[0])
        return np.reshape(values, points.shape)[()]

    def system(self, *, pade_order: int | None = None, every_vehicle: bool = False) -> ct.StateSpace:
        """Return the chain as a state-space system from ``leader_speed`` to the tail's ``speed``.

        With a sampled vehicle it is discrete, and exact at the samples for a head's speed straight between.

        Parameters
        ----------
        pade_order : int
            Order of the approximation of any delay in continuous time. It is required if there is one.
        every_vehicle : bool
            Give ``gap[j]`` and ``speed[j]`` of every vehicle as the outputs.
        """
        network, n = self._network, len(self)
        everything = [(name, j) for j in range(n) for name in ("gap", "speed")]
        outputs = everything if every_vehicle else [("speed", 0)]
        matrices = realize(interconnect(network, pade_order), outputs).without_idle_states().from_speeds([n])
        labels = [f"{name}[{j}]" for name, j in outputs] if every_vehicle else "speed"
        return state_space(*matrices, dt=network.sample_time or 0, inputs="leader_speed", outputs=labels)

    def _title(self) -> str:
        return f"Chain of {len(self)} vehicles"
