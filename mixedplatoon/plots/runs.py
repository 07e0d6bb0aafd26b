"""Plots of a simulation."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from .. import _checks as checks
from ..simulation.run import Simulation
from .canvas import COLOUR_MAP, GREY, RED, SERIES, canvas, finish, require

_MOST_POINTS = 600_000


def space_time_plot(run: Simulation, *, ax: Axes | None = None) -> ct.ControlPlot:
    """Plot where each vehicle is on the ring over time, coloured by its speed. A collision is marked."""
    require("run", run, Simulation, "simulate")
    ax = canvas(ax, "Space-time diagram", "Time [s]", "Position on the ring [m]")
    every = np.s_[:, :: max(run.speed.size // _MOST_POINTS, 1)]
    time, speed = np.broadcast_to(run.time, run.speed.shape)[every], run.speed[every]
    size = float(np.clip(4e5 / speed.size, 1, 6))
    place = run.position[every] % run.length
    dots = ax.scatter(time, place, size, speed, cmap=COLOUR_MAP, marker="s", linewidths=0, rasterized=True)
    ax.figure.colorbar(dots, ax=ax, label="Speed [m/s]")
    ax.set(xlim=(run.time[0], run.time[-1]), ylim=(0, run.length))
    return finish(
        ax, [dots, *_mark_collision(ax, run, run.position, run.length)], legend="lower left", grid=False
    )


def _mark_collision(
    ax: Axes, run: Simulation, values: checks.Array, period: float | None = None
) -> list[Any]:
    if run.collision is None:
        return []
    time, vehicle = run.collision
    height = np.interp(time, run.time, values[vehicle])
    label = f"vehicle {vehicle} collides at {time:.1f} s"
    return ax.plot(
        time, height % period if period else height, "X", color=RED, mec="white", markersize=11, label=label
    )


def speed_plot(run: Simulation, vehicles: Sequence[int] = (0,), *, ax: Axes | None = None) -> ct.ControlPlot:
    """Plot some vehicles' speeds over the range of all the speeds. A collision is marked."""
    require("run", run, Simulation, "simulate")
    chosen = checks.indices("vehicles", vehicles, len(run.speed))
    ax = canvas(ax, "Speeds", "Time [s]", "Speed [m/s]")
    extremes = run.speed.min(axis=0), run.speed.max(axis=0)
    artists: list[Any] = [
        ax.fill_between(run.time, *extremes, color=GREY, alpha=0.25, linewidth=0, label="all vehicles")
    ]
    for k, j in enumerate(chosen):
        artists += ax.plot(
            run.time, run.speed[j], color=SERIES[k % len(SERIES)], linewidth=1, label=f"vehicle {j}"
        )
    return finish(ax, artists + _mark_collision(ax, run, run.speed))


def ring_animation(
    run: Simulation, avs: Sequence[int] = (), *, frames: int = 300, ax: Axes | None = None
) -> FuncAnimation:
    """Animate the ring, with vehicles coloured by speed and those in `avs` outlined.

    Keep the result while it plays. Its ``save("ring.gif")`` writes a file, and ``to_jshtml()`` shows it in
    a notebook. At most `frames` of the run's times are shown.
    """
    require("run", run, Simulation, "simulate")
    marked, frames = checks.indices("avs", avs, len(run.speed)), checks.whole("frames", frames, at_least=1)
    ax = canvas(ax, "Ring road")
    angle = 2 * np.pi * run.position / run.length
    size = float(np.clip(500 / len(angle), 3, 11)) ** 2
    limits: dict[str, Any] = {"vmin": run.speed.min(), "vmax": run.speed.max(), "cmap": COLOUR_MAP}
    dots = ax.scatter(np.cos(angle[:, 0]), np.sin(angle[:, 0]), size, run.speed[:, 0], **limits)
    (outlines,) = ax.plot([], [], "s", markersize=size**0.5 + 5, markerfacecolor="none", color="black")
    clock = ax.text(0, 0, "", ha="center", va="center")
    ax.figure.colorbar(dots, ax=ax, label="Speed [m/s]")
    ax.set(aspect="equal", xlim=(-1.15, 1.15), ylim=(-1.15, 1.15))
    ax.set_axis_off()

    def draw(k: int) -> tuple[Any, ...]:
        points = np.column_stack([np.cos(angle[:, k]), np.sin(angle[:, k])])
        dots.set(offsets=points, array=run.speed[:, k])
        outlines.set_data(*points[marked].T)
        hit = run.collision
        crash = (
            f"\nvehicle {hit.vehicle} collided at {hit.time:.1f} s" if hit and run.time[k] >= hit.time else ""
        )
        clock.set_text(f"{run.time[k]:.1f} s{crash}")
        return dots, outlines, clock

    shown = np.unique(np.linspace(0, run.time.size - 1, frames).round().astype(int))
    figure: Any = ax.figure
    return FuncAnimation(figure, draw, frames=shown.tolist(), interval=50)
