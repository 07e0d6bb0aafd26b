"""What MATLAB is asked about a chain with connected vehicles: its gain from head to tail."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._checks import Array
from .._errors import InfeasibleError, check_limit
from ..analysis.slycot import MAX_STATES
from ..models.chain import Chain
from ..models.connected import Link
from ..models.lineup import network_of
from ..numerics.quasipolynomial import Quasi, quasi

#: The script's delays are approximated to this order, unless another is asked for.
PADE_ORDER = 8


class Term(NamedTuple):
    """Speed `target` has a part ``exp(-s delay) num / den`` of speed `source`. Powers of s descend."""

    target: int
    source: int
    delay: float
    num: list[float]
    den: list[float]


class ChainProblem:
    """The chain's equations as a sum of stable terms, so that no approximation hides an unstable mode."""

    labels, counts = ["head to tail"], np.ones((1, 1))

    def __init__(self, chain: Chain) -> None:
        if network_of(chain).sample_time:
            raise InfeasibleError(
                "the script takes no sampled vehicle; save the matrices of chain.system() with "
                "scipy.io.savemat"
            )
        self.chain = chain
        self.terms = [term for place, row in _rows(chain) for term in _terms(place, row)]
        self.delayed = any(term.delay for term in self.terms)

    def fingerprint(self) -> str:
        """Identifies the terms, to 13 digits. Users' files hold it: never change it."""
        numbers = [x for term in self.terms for x in (*term[:3], *term.num, *term.den)]
        return hashlib.sha256(" ".join(f"{x + 0.0:.12e}" for x in numbers).encode()).hexdigest()

    def check_size(self, pade_order: int) -> None:
        states = sum(len(term.den) - 1 + pade_order * bool(term.delay) for term in self.terms)
        check_limit("states for MATLAB", states, MAX_STATES, "use a shorter chain, or a lower pade_order")

    def pade_order(self) -> int:
        return PADE_ORDER * self.delayed


def _rows(chain: Chain) -> Iterator[tuple[int, Mapping[int, Quasi]]]:
    """The equations ``sum row[j] speed_j = 0``. Each section of an ordinary vehicle has its own."""
    network = network_of(chain)
    members = [network.kinds[kind] for kind in network.order]
    first = np.cumsum([0] + [1 if isinstance(m, Link) else len(m.sections) for m in members]).tolist()
    for place, member in enumerate(members):
        if isinstance(member, Link):
            row = member.row({ahead: network.actuator(place + ahead) for ahead in member.commands_heard})
            yield first[place], {first[place + ahead]: entry for ahead, entry in row.items()}
            continue
        for own, section in enumerate(member.sections, first[place]):
            if section.cancelled:
                raise InfeasibleError(
                    f"the script takes no hold, as vehicle {place} has; use its .pade(order)"
                )
            yield own, {own: section.den, own + 1: quasi((d, np.negative(c)) for d, c in section.num)}


def _terms(own: int, row: Mapping[int, Quasi]) -> Iterator[Term]:
    """Add ``den speed`` to both sides and divide by den, a stable polynomial with the leading term."""
    leading = row[own][0].coefficients
    den: Array = leading[-1] * polynomial.polypow([1, 1], len(leading) - 1)
    for source, entry in {**row, own: quasi([*row[own], (0.0, -den)])}.items():
        for delay, coefficients in entry:
            if delay < 0 or len(coefficients) > den.size:
                raise InfeasibleError(
                    "the script cannot express a command that is heard before its own vehicle has acted on "
                    "it; save the matrices of chain.system(pade_order=8) with scipy.io.savemat"
                )
            yield Term(own, source, delay, [-c for c in coefficients[::-1]], den[::-1].tolist())
