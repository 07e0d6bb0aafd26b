"""What MATLAB is asked about an object: a few cascades of the same vehicles."""

import hashlib
import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._checks import Array
from .._errors import InfeasibleError, check_limit
from ..analysis.peak import is_string_stable, log_peak_gain
from ..analysis.slycot import MAX_STATES
from ..design.gains import Design
from ..design.mix import Mix
from ..design.placement import Placement
from ..design.room import mix_of
from ..design.string_criterion import most_hvs
from ..design.synthesis import Synthesis
from ..design.tuning import Tuning
from ..models.cascade import Platoon, as_product
from ..models.chain import Chain
from ..models.lineup import network_of
from ..models.product import Product
from ..models.ring import Ring
from ..models.vehicle import Vehicle
from .chain import ChainProblem

Exportable: TypeAlias = Platoon | Design | Synthesis | Tuning | Placement

#: Of the results file.
FORMAT_VERSION = 1
#: The relative tolerance that the script gives getPeakGain.
TOLERANCE = 1e-10
#: The script calls a gain of at most 1 plus this stable. A state-space series is not more accurate.
SLACK = 1e-8
_BOUNDARY_STATES = 600  # for cases that the user did not ask for by count
_MOST_FOR_CHI = 64  # vehicles


@dataclass(frozen=True, eq=False)
class Problem:
    """Labelled cases, each a row of counts of the vehicles. Windows, if any, add up to a ring's chi."""

    vehicles: list[Vehicle]
    subject: list[float]  # what, beside its vehicles, sets the exported object apart
    labels: list[str]
    counts: Array
    windows: Array
    repeats: Array

    def cascade(self, counts: Array, pade_order: int = 0) -> Product:
        return Product.of(zip([v.pade(pade_order) if pade_order else v for v in self.vehicles], counts))

    @property
    def delayed(self) -> bool:
        return any(vehicle.delayed for vehicle in self.vehicles)

    def fingerprint(self) -> str:
        """Identifies the vehicles, to 13 digits, and the subject. Users' files hold it: never change it."""
        terms = [term for v in self.vehicles for side in v.key for p in side for term in (*p, (-1.0, ()))]
        numbers = [x for delay, c in terms for x in (delay, len(c), *c)] + self.subject
        return hashlib.sha256(" ".join(f"{x + 0.0:.12e}" for x in numbers).encode()).hexdigest()

    def check_size(self, pade_order: int) -> None:
        orders = [vehicle.pade(pade_order).order for vehicle in self.vehicles]
        instead = "export fewer vehicles in the same proportion, or lower the pade_order of their delays"
        check_limit("states for MATLAB", (self.counts @ orders).max(), MAX_STATES, instead)

    def pade_order(self) -> int:
        """The least order, up to 10, at which the approximation leaves every case's peak within 1e-9."""
        if not self.delayed:
            return 0
        exact = [log_peak_gain(self.cascade(counts)) for counts in self.counts]
        for order in range(2, 10):
            approximate = [log_peak_gain(self.cascade(counts, order)) for counts in self.counts]
            if np.allclose(approximate, exact, rtol=0, atol=1e-9):
                return order
        return 10


def as_problem(subject: Exportable) -> Problem | ChainProblem:
    """The cases for a vehicle, cascade, chain, ring, design or placement."""
    if isinstance(subject, Chain) and not network_of(subject).is_ordinary:
        return ChainProblem(subject)
    cases: dict[str, Array] = {}
    ring = subject.ring if isinstance(subject, Placement) else subject
    if isinstance(subject, Design | Synthesis | Tuning):
        mix = mix_of(subject)
        n_hv, n_av = (None, None) if isinstance(subject, Tuning) else (subject.n_hv, subject.n_av)
        vehicles, identity = mix.vehicles, [-1 if n_hv is None else n_hv, *mix.shares.ravel()]
        sizes = [] if n_hv is None or n_av is None else [(n_hv, m) for m in (n_av, n_av - 1) if m >= 0]
        sizes += _boundary(mix, n_av or 1, required=not sizes)
        for hvs, avs in sizes:
            for label, counts in zip(mix.cases, mix.whole_weights(hvs, avs)):
                cases[f"{hvs} HVs, {avs} AVs" + ("" if label is None else f", case {label}")] = counts
    else:
        cascade = as_product(ring, "the object to export")
        vehicles, counts = list(cascade.kinds), cascade.counts
        if (counts % 1).any():
            raise ValueError(
                "getPeakGain needs whole counts, but this cascade's are fractional; scale them up"
            )
        cases["as given"], identity = counts, counts.tolist()
        stable = [is_string_stable(vehicle) for vehicle in vehicles] if len(vehicles) == 2 else []
        if sum(stable) == 1 and all(vehicle.stable for vehicle in vehicles):
            av = stable.index(True)
            mix = Mix.of(vehicles[1 - av], vehicles[av])
            for n_hv, n_av in _boundary(mix, int(counts[av]), required=False):
                cases[f"{n_hv} HVs, {n_av} AVs"] = np.array([n_hv, n_av] if av else [n_av, n_hv], float)
    windows, repeats = np.zeros((0, len(vehicles))), np.zeros(0, int)
    if isinstance(ring, Ring) and len(ring) <= MAX_STATES:
        identity += network_of(ring).order.tolist()
        if 2 < (n := len(ring)) <= _MOST_FOR_CHI:
            running = np.eye(len(vehicles))[np.tile(network_of(ring).order, 2)].cumsum(axis=0)
            every = np.vstack([running[length : length + n] - running[:n] for length in range(2, n)])
            windows, repeats = np.unique(every, axis=0, return_counts=True)
    return Problem(vehicles, identity, list(cases), np.array(list(cases.values())), windows, repeats)


def _boundary(mix: Mix, n_av: int, *, required: bool) -> list[tuple[int, int]]:
    """The most HVs for these AVs, and one more; for one AV if that is too large to be quick."""
    order = max(vehicle.order for vehicle in mix.vehicles)
    for avs in (n_av, 1):
        try:
            most = most_hvs(mix, avs, "hinf")
        except InfeasibleError:
            return []
        if most == math.inf:
            return [(1, 0), (1, avs)]
        if (most + 1 + avs) * order <= _BOUNDARY_STATES or (required and avs == 1):
            return [(int(most), avs), (int(most) + 1, avs)]
    return []
