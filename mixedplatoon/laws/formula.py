"""A function of a law, in the three forms in which the package runs one."""

import copy
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from ..numerics.program import Program, stacked
from ..numerics.tracing import MemoryFoundError, UntraceableError, trace
from .copies import for_symbols, with_own_memory
from .functions import REMEMBERS, Elementwise, as_results, call_once, probes, same

Function = Callable[..., ArrayLike]
#: Gives a row for each output, from a row for each argument.
Evaluator = Callable[[Array], Array]


class Formula(Protocol):
    """Its arguments are a law's inputs, then its states, then the time."""

    @property
    def kind(self) -> Hashable:
        """Formulas of one kind can be evaluated together."""

    @property
    def arguments(self) -> list[int]:
        """The arguments on which it may depend."""

    def at(self, points: Array) -> Array:
        """A row for each output, from a row for each argument. It changes no memory."""


@dataclass(frozen=True, eq=False)
class Compiled:
    """A formula that was traced."""

    program: Program

    @property
    def kind(self) -> Hashable:
        return self.program.shape

    @property
    def arguments(self) -> list[int]:
        return self.program.arguments

    def at(self, points: Array) -> Array:
        return self.program.at(points)


@dataclass(frozen=True, eq=False)
class Interpreted:
    """A formula that must be called in Python, and the reason."""

    function: Evaluator
    arguments: list[int]
    reason: str

    @property
    def kind(self) -> Hashable:
        return self

    def at(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.function(points.reshape(len(points), -1)).reshape(-1, *points.shape[1:])


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A sampled function, which may have a memory. Outside a run, only copies of it are called."""

    function: Function
    kinds: tuple[str, ...]
    name: str
    reason = "it is sampled, and may have a memory"

    @property
    def kind(self) -> Hashable:
        return self

    @property
    def arguments(self) -> list[int]:
        return list(range(len(self.kinds)))

    def at(self, points: Array) -> Array:
        """The first command of a new copy, at each point."""
        columns = points[: len(self.kinds)].reshape(len(self.kinds), -1).T.tolist()
        with np.errstate(all="ignore"):
            values = [call_once(self._copy(with_own_memory), point, self.name) for point in columns]
        return np.reshape(values, (1, *points.shape[1:]))

    def for_one_vehicle(self) -> Callable[[list[float]], list[float]]:
        """What a run calls once a sample: a new copy, unless this is a plain function."""
        box = self._copy(copy.deepcopy)
        return lambda point: as_results(box(*point), point, self.name)

    def require_repeatable(self) -> None:
        """Refuse a function whose copies share a memory, which a search would fill."""
        points = probes(self.kinds)[:, [0, 1, 2, 3, 0]]
        first, *_, again = self.at(points).T
        if not same(first, again):
            raise ValueError(
                f"{self.name} is random, or keeps its memory in a global, so its equilibrium cannot be "
                "sought. State it with gap=, or pass an object that holds its own memory or generator"
            )

    def require_own_memory(self) -> None:
        """Refuse a plain function with a memory, which a run does not copy, where it would be shared."""
        if not isinstance(self.function, FunctionType):
            return
        twin, points = self._copy(with_own_memory), probes(self.kinds)[:, :40].T.tolist()
        with np.errstate(all="ignore"):
            first, again = np.array(
                [[call_once(twin, point, self.name) for point in points] for _ in range(2)]
            )
        if not same(first, again):
            raise ValueError(
                f"{self.name} is a plain function with a memory, which several vehicles or trials would "
                "share. Pass an object with a __call__ method, or its bound method: each then gets its own "
                "copy"
            )

    def _copy(self, duplicate: Callable[[Function], Function]) -> Function:
        try:
            return duplicate(self.function)
        except Exception as error:
            raise TypeError(
                f"{self.name} cannot be copied ({error}). Give it a __deepcopy__ method that builds a new "
                "one; or, for one vehicle, wrap it in a plain function and state its equilibrium with gap="
            ) from error


def shipped_formula(function: Function, arity: int) -> Compiled:
    """The formula of one of the package's own functions, which needs no check."""
    return Compiled(trace(function, arity))


def user_formula(
    function: Function, kinds: tuple[str, ...], name: str, outputs: int = 1
) -> Compiled | Interpreted:
    """Trace a user's function, and keep the program only if it gives what the function gives."""
    plain = Elementwise(function, kinds, name, outputs)
    try:
        program = trace(for_symbols(function), len(kinds))
        defined = np.isfinite(plain.values)
        if not same(program.at(plain.points)[defined], plain.values[defined]):
            raise UntraceableError("it treats a symbol differently from a number")
    except MemoryFoundError:
        raise ValueError(f"{name} {REMEMBERS}") from None
    except Exception as error:  # the function works on numbers, so only the symbols are at fault
        reason = str(error) if str(error).startswith("it ") else f"tracing it raised {type(error).__name__}"
        return Interpreted(lambda points: plain.at(points[: len(kinds)]), list(range(len(kinds))), reason)
    return Compiled(program)


def together(formulas: Sequence[Formula], repeats: Sequence[int] | int = 1) -> Formula:
    """One formula that evaluates these, which are of one kind, along the last axis."""
    programs = [formula.program for formula in formulas if isinstance(formula, Compiled)]
    return Compiled(stacked(programs, repeats)) if programs else formulas[0]
