"""Systems without matrices in python-control: it plots them, or its error names their conversion."""

from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NoReturn

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array

_INDENT = 1e-4  # rad/s


class _NamesItsConversion(type):
    """python-control refuses a system by printing its type, so the type says how to convert it."""

    def __str__(cls) -> str:
        return f"a {cls.__name__}; convert it with {getattr(cls, '_conversion', '')}"


class Convertible(metaclass=_NamesItsConversion):
    """Names its `_conversion` at each place where python-control lets a foreign object speak."""

    _conversion: ClassVar[str]

    def __float__(self) -> NoReturn:
        """python-control's last resort is to take an object for a static gain."""
        raise TypeError(f"this needs matrices, and the system is {type(self)!s}")

    def poles(self) -> NoReturn:
        """Refuse, and name the conversion. python-control then plots over its default frequencies."""
        raise NotImplementedError(f"this needs matrices, and the system is {type(self)!s}")

    zeros = poles

    if not TYPE_CHECKING:  # where it would hide every misspelling

        def __getattr__(self, name: str) -> object:
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            if any(hasattr(kind, name) for kind in (ct.StateSpace, ct.TransferFunction, ct.PoleZeroData)):
                message += f"; for that, convert it with {self._conversion}"
            raise AttributeError(message)


class ExactSystem(Convertible, ct.InputOutputSystem):
    """A continuous SISO system that is known by its response at complex points."""

    # What python-control reads of any system. Its own constructor is too slow for a sweep.
    dt, ninputs, noutputs, nstates = 0, 1, 1, None
    input_index: ClassVar[dict[str, int]] = {"leader_speed": 0}
    output_index: ClassVar[dict[str, int]] = {"speed": 0}
    state_index: ClassVar[dict[str, int]] = {}
    name = "exact"

    def __call__(self, s: ArrayLike) -> complex | Array:
        raise NotImplementedError

    def __str__(self) -> str:
        return repr(self)

    def frequency_response(
        self, omega: ArrayLike | None = None, squeeze: bool | None = None
    ) -> ct.FrequencyResponseData:
        """Return the exact response at frequencies in rad/s, as python-control's systems do."""
        points = np.geomspace(1e-3, 100, 1000) if omega is None else np.sort(np.array(omega, float, ndmin=1))
        labels = {"sysname": self.name, "inputs": self.input_labels, "outputs": self.output_labels}
        return ct.FrequencyResponseData(
            self(1j * points), points, return_magphase=True, squeeze=squeeze, dt=0, plot_type="bode", **labels
        )

    @cached_property
    def _bode(self) -> ct.FrequencyResponseData:
        return self.frequency_response()

    @cached_property
    def _nyquist(self) -> ct.NyquistResponseData:
        """The contour passes to the right of any pole at 0, as python-control's does."""
        arc = _INDENT * np.exp(0.5j * np.pi * np.linspace(0, 1, 50, endpoint=False))
        contour = np.append(arc, 1j * np.geomspace(_INDENT, 1e3, 5000))
        values = np.asarray(self(contour))
        phase = np.unwrap(np.angle(1 + values))
        count = round((phase[0] - phase[-1]) / np.pi)
        return ct.NyquistResponseData(count, contour, values, 0, sysname=self.name)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            """python-control's plots take a foreign system for a response, so act as one."""
            if name in ("omega", "frdata", "magnitude", "phase", "plot_phase", "title", "sysname"):
                return getattr(self._bode, name)
            if name in ("contour", "response", "count"):
                return getattr(self._nyquist, name)
            return super().__getattr__(name)

    def dcgain(self) -> float:
        """Return the gain at frequency 0."""
        return float(np.asarray(self(0)).real)
