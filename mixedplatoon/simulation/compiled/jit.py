"""How the loops are compiled, and cached on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Without reference counts, passing or slicing an array costs nothing. Division by 0 gives inf, as in NumPy.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))  # type: ignore[call-overload]


def inlined(function: Function) -> Function:
    """Paste a function into its callers. Numba optimizes a callee again in each caller, so depth is slow."""
    return cast(Function, numba.njit(inline="always")(function))


def inner_finite(function: Function) -> Function:
    """As `inner`, for finite numbers, whose sums may be taken in any order."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, fastmath=True, **_OPTIONS)(function))  # type: ignore[call-overload]


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached wherever Numba may write."""
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))  # type: ignore[call-overload]
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))  # type: ignore[call-overload]


def source_digest() -> str:
    """Identifies all that goes into the compiled code. Numba's cache itself watches only the entry's file."""
    here = Path(__file__).parent
    files = [*sorted(here.glob("*.py")), here.parent / "tape.py", here.parent / "metrics.py"]
    files.append(here.parents[1] / "numerics" / "program.py")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()
