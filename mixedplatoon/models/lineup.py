"""What a chain and a ring share."""

from functools import cached_property

import numpy as np

from .._report import Report, Rows
from .cascade import Cascade
from .connected import ConnectedVehicle
from .interconnection import has_continuous_delay
from .network import Network, public
from .product import describe_kinds, required_pade_order
from .vehicle import Model, Vehicle


class Lineup(Report):
    """Vehicles in order. Vehicle ``j + 1`` leads vehicle ``j``."""

    _network: Network

    def __len__(self) -> int:
        return self._network.size

    @property
    def vehicles(self) -> list[Model | ConnectedVehicle]:
        """The vehicles, in order."""
        models = list(map(public, self._network.kinds))
        return [models[kind] for kind in self._network.order]

    @cached_property
    def cascade(self) -> Cascade:
        """The product of the vehicles. There is none if some are connected or sampled."""
        return self._ahead_of(0)

    def _ahead_of(self, place: int) -> Cascade:
        """The product of the vehicles from this place on."""
        network = self._network
        if not network.is_ordinary:
            raise TypeError(
                f"this {type(self).__name__} has connected or sampled vehicles, so it is no product of "
                "transfer functions. Call eigenmodes, unstable_count or system on it, peak_gain on a Chain, "
                "or simulate"
            )
        counts = np.bincount(network.order[place:], minlength=len(network.kinds)) if place else network.counts
        return Cascade(zip(network.kinds, counts.tolist()))

    def _pade_order(self, given: int | None) -> int:
        return required_pade_order(has_continuous_delay(self._network), given)

    def _rows(self) -> Rows:
        kinds, counts = self._network.kinds, self._network.counts
        ordinary = [(kind, count) for kind, count in zip(kinds, counts) if isinstance(kind, Vehicle)]
        yield from describe_kinds([kind for kind, _ in ordinary], np.array([count for _, count in ordinary]))
        connected = len(self) - sum(count for _, count in ordinary)
        yield f"{connected} x", "connected or sampled" if connected else None
