"""The package's exceptions."""

import inspect


class InfeasibleError(ValueError):
    """A sound question that has no answer. The message says why."""


class UnstableVehicleError(InfeasibleError):
    """A vehicle is unstable by itself, so no platoon that holds it is stable."""


class UndecidedError(InfeasibleError):
    """The package cannot tell. This is a refusal, not a verdict: the message says what would settle it."""


class SizeLimitError(ValueError):
    """A job is past a stated size limit. The message gives the limit and an alternative."""


class PoorFitWarning(UserWarning):
    """The data hardly determine a fitted parameter or a count, or they contradict the fitted law."""


def check_limit(what: str, size: float, limit: float, alternative: str) -> None:
    """Refuse a job whose `size`, counted in `what`, is past its `limit`."""
    if size > limit:
        shown = f"{size:,.0f}" if size < 1e18 else "over 1e18"
        raise SizeLimitError(f"{what}: {shown} is past the limit of {limit:,.0f}; {alternative}")


def outside_package() -> int:
    """The `stacklevel` at which a warning points to the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    return level
