"""Progress bars that appear only once a job has proved slow, so that any loop can afford one."""

import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
#: Reports that some more steps of a job are done.
Advance = Callable[[int], object]

PATIENCE = 1.0  # s
_silent = ContextVar("silent", default=False)


@contextmanager
def progress_bar(label: str, total: int | None = None, shown: bool | None = None) -> Iterator[Advance]:
    """By default, a bar that shows in a terminal or a notebook once the job has taken `PATIENCE`.

    If `shown` is True, it shows at once and anywhere. If False, the jobs within it are silent too.
    """
    due, done, update = time.monotonic() + PATIENCE, 0, None

    def advance(steps: int) -> None:
        nonlocal done, update
        done += steps
        if update is not None:
            update(steps)
        elif shown or (time.monotonic() >= due and _is_watched()):
            with warnings.catch_warnings(action="ignore"):  # a notebook without widgets gets a plain bar
                from tqdm.auto import tqdm  # late: in a notebook, importing it loads the widgets
            update = stack.enter_context(tqdm(total=total, initial=done, desc=label, leave=False)).update

    with ExitStack() as stack:
        if shown:
            advance(0)
        elif shown is not None:
            stack.enter_context(silence())
        yield advance


def with_bar(items: Iterable[Item], label: str) -> Iterator[Item]:
    """The items of a loop, with a `progress_bar` for it."""
    with progress_bar(label, len(items) if isinstance(items, Sized) else None) as advance:
        for item in items:
            yield item
            advance(1)


@contextmanager
def silence() -> Iterator[None]:
    """Show no bar that was not asked for."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def _is_watched() -> bool:
    return not _silent.get() and ("ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty()))
