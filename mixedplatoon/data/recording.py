"""Followers behind their leaders, as measured."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, overload

import numpy as np

from .._checks import Array
from .._errors import SizeLimitError
from .._report import Report, Rows
from .headers import as_columns, as_units

if TYPE_CHECKING:
    import pandas as pd

Item = TypeVar("Item")
_PAUSE = 10.0  # s between episodes that are joined, after which a fit restarts


class Listing(Report, Sequence[Item]):
    """A result that is a sequence of its `_items`."""

    _items: tuple[Item, ...]

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Item, ...]: ...
    def __getitem__(self, index: int | slice) -> Item | tuple[Item, ...]:
        return self._items[index]


@dataclass(frozen=True, repr=False, eq=False)
class Follower(Report):
    """One car behind its leader, in s, m and m/s, with NaN where a value is missing.

    Several `episodes` follow each other in `time`, 10 s apart.
    """

    name: str
    time: Array
    gap: Array
    speed: Array
    leader_speed: Array
    episodes: int = 1

    def _title(self) -> str:
        return self.name

    def _rows(self) -> Rows:
        whole = np.isfinite(self.gap + self.speed + self.leader_speed)
        duration = np.ptp(self.time) - _PAUSE * (self.episodes - 1) if whole.any() else 0
        text = f"{duration:.4g} s" + (f" in {self.episodes} episodes" if self.episodes > 1 else "")
        text += f", {whole.sum()} of {whole.size} samples whole"
        if whole.any():
            speed, gap = self.speed[whole], self.gap[whole]
            text += f", {speed.min():.1f} to {speed.max():.1f} m/s, gap {gap.min():.1f} to {gap.max():.1f} m"
        return [[text]]


def joined(name: str, parts: Sequence[Follower]) -> Follower:
    """Episodes of one driver as one follower."""
    times = [parts[0].time]
    for part in parts[1:]:
        times.append(part.time - np.nanmin(part.time) + np.nanmax(times[-1]) + _PAUSE)
    gap, speed, leader_speed = np.hstack([[part.gap, part.speed, part.leader_speed] for part in parts])
    episodes = sum(part.episodes for part in parts)
    return Follower(name, np.concatenate(times), gap, speed, leader_speed, episodes)


@dataclass(frozen=True, repr=False, eq=False)
class Recording(Listing[Follower]):
    """The result of `read_platoon`: a sequence of `Follower` objects.

    Attributes
    ----------
    source
        The file's name.
    columns
        The header of the column that was taken for each role.
    notes
        What was assumed, converted or left out.
    """

    _items: tuple[Follower, ...]
    source: str
    columns: dict[str, str]
    notes: tuple[str, ...]

    def _title(self) -> str:
        return f"Recording from {self.source}"

    def _rows(self) -> Rows:
        yield from ((follower.name, *next(iter(follower._rows()))) for follower in self)
        yield "columns", ", ".join(f"{role}={header}" for role, header in self.columns.items())
        yield from (("note", note) for note in self.notes)


def read_platoon(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: str | Mapping[str, str] | None = None,
    sheet: str | int | None = None,
) -> Recording:
    """Read the followers in a recording. Print the result to see what was taken and what was assumed.

    Parameters
    ----------
    source : path or DataFrame
        A text table, an ``.xlsx`` workbook or a MAT-file, of up to 200 MB.
    columns : dict
        For each role that is not recognized, its column's name, or its number from 0. The roles are ``time``,
        ``gap``, ``speed``, ``leader_speed``, ``position``, ``leader_position``, ``leader_length``,
        ``leader_time``, ``episode``, ``driver`` and ``leader``; or for a platoon ``speed1``, ``gap1``,
        ``position1``, ``time1`` and so on, where car k leads car k + 1 at gap k.
    units : "m", "ft" or dict
        Such as ``{"speed": "km/h", "length": "ft", "time": "ms"}``, where the file does not state them.
    sheet : str or int
        Of a workbook that has several.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"t": [0, 1], "dx": [20, 21], "v": [54, 54], "v_leader": [57.6, 57.6]})
    >>> mp.read_platoon(frame, columns={"gap": "dx"}, units={"speed": "km/h"})[0].speed
    array([15., 15.])
    """
    from .layouts import followers_in  # late, so that other work never loads pandas
    from .sources import as_grid
    from .table import as_table

    chosen, given = as_columns(columns), as_units(units)
    name = Path(source).name if isinstance(source, str | os.PathLike) else "a data frame"
    try:
        table = as_table(as_grid(source, sheet), chosen, given)
        followers = followers_in(table, may_infer_leader=bool(chosen))
    except SizeLimitError:
        raise
    except ValueError as error:
        raise ValueError(f"cannot read {name}: {error}") from None
    return Recording(tuple(followers), name, table.headers, tuple(dict.fromkeys(table.notes)))
