"""Copies of a user's function: one that takes symbols for floats, and one with its own memory."""

import builtins
import copy
import dis
import inspect
import math
import sys
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from ..numerics.tracing import RULES, Symbol, UntraceableError

_LIBRARIES = {"numpy", "scipy", "control", "pandas", *sys.stdlib_module_names} - {"__main__"}
_MATH = {name: getattr(np, name) for name in RULES if hasattr(math, name) and hasattr(np, name)}
_MATH |= {"pow": np.power, "atan": np.arctan, "atan2": np.arctan2, "asin": np.arcsin, "acos": np.arccos}
_MATH |= {"erf": erf}


def _array_of_symbols(values: object, dtype: object = None) -> object:
    """``np.array``, with room for symbols where it is asked for floats."""
    if dtype not in (None, float, _float):
        return np.array(values, dtype)  # type: ignore[call-overload]
    try:
        return np.array(values, dtype and float)
    except (TypeError, ValueError, UntraceableError):
        return np.array(values, object)[()]


def _float(value: object) -> object:
    value = value.item() if isinstance(value, np.ndarray) else value
    return value if isinstance(value, Symbol) else float(cast(float, value))


def _print(*values: object, **options: object) -> None:
    raise UntraceableError("it prints")


class _NumPy:
    """NumPy, but for the functions that make an array of floats."""

    array = asarray = staticmethod(_array_of_symbols)
    zeros = empty = staticmethod(lambda shape: np.full(shape, 0.0, object))

    def __getattr__(self, name: str) -> object:
        return getattr(np, name)


_STAND_INS: dict[int, object] = {
    id(math): SimpleNamespace(**vars(math) | _MATH),
    id(np): _NumPy(),
    id(float): _float,
    id(print): _print,
    **{id(getattr(math, name)): function for name, function in _MATH.items()},
}


def for_symbols(function: Callable[..., ArrayLike]) -> Callable[..., ArrayLike]:
    """The function, and those that it calls by name, with stand-ins for `math` and `float`."""
    done: dict[int, Any] = {}

    def convert(value: object) -> Any:
        if id(value) in _STAND_INS or id(value) in done:
            return _STAND_INS.get(id(value)) or done[id(value)]
        if type(value) in (list, dict, set, deque):  # so that no symbol is left in a global log
            return done.setdefault(id(value), copy.copy(value))
        if isinstance(value, np.vectorize):
            return convert(value.pyfunc)
        if isinstance(value, partial):
            return partial(convert(value.func), *map(convert_called, value.args), **value.keywords)
        if isinstance(value, MethodType):
            return MethodType(convert(value.__func__), value.__self__)
        if not isinstance(value, FunctionType) or str(value.__module__).partition(".")[0] in _LIBRARIES:
            return value
        if _catches(value.__code__):
            raise UntraceableError("it catches exceptions, which compiled code does not raise")
        names, cells = dict(value.__globals__), [CellType() for _ in value.__closure__ or ()]
        done[id(value)] = _rebuilt(value, names, cells)
        visible = vars(builtins) | names
        names.update({name: convert(visible[name]) for name in _names(value.__code__) if name in visible})
        _fill(cells, value, convert)
        return done[id(value)]

    def convert_called(value: Any) -> Any:
        is_object = (
            callable(value)
            and inspect.isfunction(type(value).__call__)
            and not isinstance(value, np.vectorize)
        )
        return convert(value.__call__ if is_object else value)

    return convert_called(function)


def with_own_memory(function: Callable[..., ArrayLike]) -> Callable[..., ArrayLike]:
    """A deep copy. Unlike ``copy.deepcopy``, it also copies what a plain function keeps in its closure."""
    memo: dict[int, Any] = {}

    def duplicate(value: object) -> Any:
        if isinstance(value, ModuleType):
            return value
        if isinstance(value, partial):
            return partial(duplicate(value.func), *map(duplicate, value.args), **value.keywords)
        if not isinstance(value, FunctionType) or id(value) in memo:
            return copy.deepcopy(value, memo)
        cells = [memo.setdefault(id(cell), CellType()) for cell in value.__closure__ or ()]
        memo[id(value)] = twin = _rebuilt(value, value.__globals__, cells)
        twin.__defaults__ = tuple(map(duplicate, value.__defaults__ or ()))
        vars(twin).update({name: duplicate(item) for name, item in vars(value).items()})
        _fill(cells, value, duplicate)
        return twin

    return duplicate(function)


def _rebuilt(function: FunctionType, names: dict[str, object], cells: list[CellType]) -> FunctionType:
    twin = FunctionType(function.__code__, names, function.__name__, function.__defaults__, tuple(cells))
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _fill(cells: list[CellType], function: FunctionType, convert: Callable[[object], object]) -> None:
    for cell, original in zip(cells, function.__closure__ or ()):
        cell.cell_contents = convert(original.cell_contents)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that some code names, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _catches(code: CodeType) -> bool:
    """Whether some code has an ``except`` clause. A ``with`` block's handler starts differently."""
    names = [instruction.opname for instruction in dis.get_instructions(code)]
    openings = (second for first, second in pairwise(names) if first == "PUSH_EXC_INFO")
    return any(opening != "WITH_EXCEPT_START" for opening in openings)
