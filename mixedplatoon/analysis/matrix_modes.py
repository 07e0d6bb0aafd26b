"""The modes of a network's state-space model, one wave number at a time."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._checks import Array
from .._errors import check_limit
from .._progress import with_bar
from ..models.interconnection import Interconnection, members_of
from ..models.network import Network
from ..models.sampling import realize

MAX_WORK = 3e10  # wave numbers times the cube of a group's states


def matrix_modes(network: Network, pade_order: int, repeats: int = 1, *, deflate: bool = False) -> Array:
    """All the modes, rightmost first.

    A queue of samples is a multiple multiplier of 0, which rounding scatters into false modes far to the
    left. With `deflate` there are none, at several times the cost.
    """
    group, period = network.group, network.sample_time
    waves, found = repeats * network.size // group.size, []
    for k in with_bar(range(waves // 2 + 1), "wave numbers"):
        twist = (-1) ** (k > 0) if 2 * k in (0, waves) else np.exp(2j * np.pi * k / waves)
        parts = Interconnection(members_of(group), group, pade_order, twist)
        work = (waves // 2 + 1) * max(len(parts.states), 150) ** 3
        check_limit(
            "wave numbers times cubed states",
            work,
            MAX_WORK,
            "unstable_count takes longer rings in continuous time",
        )
        model = realize(parts, [("speed", 0)]).without_idle_states(parts.gaps_heard)
        a = model.a if network.closed else model.from_speeds([group.size])[0]
        roots = _eigenvalues(a, deflate)
        found += [roots] if 2 * k in (0, waves) else [roots, roots.conj()]
    modes = np.concatenate(found)
    if period:  # a multiplier of 0 is a stored sample that is forgotten, and no mode
        modes = np.log(modes[abs(modes) > 1e-7]) / period
    if network.closed:
        modes[abs(modes) < 1e-7 * min(1, 100 / (waves * group.size))] = 0
    return modes[np.lexsort((-modes.imag, -modes.real))]


def _eigenvalues(a: Array, deflate: bool) -> Array:
    """By irreducible blocks, since rounding would scatter the repeated poles of vehicles in a row."""
    count, block = connected_components(sparse.csr_array(abs(a) > 0), connection="strong")
    members = (np.flatnonzero(block == k) for k in range(count))
    blocks = (a[np.ix_(own, own)] for own in members)
    roots = [np.linalg.eigvals(_without_zero_eigenvalues(block) if deflate else block) for block in blocks]
    return np.concatenate(roots).astype(complex)


def _without_zero_eigenvalues(a: Array) -> Array:
    """A smaller matrix with all the other eigenvalues. Each round divides out the null space."""
    while len(a):
        _, sizes, directions = np.linalg.svd(a)
        kept = directions[sizes > 1e-13 * max(sizes[0], 1)]
        if len(kept) == len(a):
            break
        a = kept @ a @ kept.conj().T
    return a
