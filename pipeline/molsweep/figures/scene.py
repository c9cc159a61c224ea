"""A picture of where the transmitter and the receivers are."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from molsweep.channel.sketch import COORDINATES, Sketch, is_seen
from molsweep.channel.value import Channel
from molsweep.cube import axes as cube_axes
from molsweep.cube import stored
from molsweep.cube.schema import layout_of
from molsweep.definition.files import bundled_sweeps
from molsweep.definition.sweep import Sweep, as_sweep
from molsweep.figures import bodies, facets, lettering, marks
from molsweep.figures.bodies import View
from molsweep.figures.canvas import Canvas, PanelSize
from molsweep.figures.facets import GREY, Target
from molsweep.support.errors import InputError
from molsweep.tables import labels
from molsweep.tables.selection import Selection, Source, chosen

_VIEWS = {"seen along z": (0, 1), "seen along y": (0, 2)}
_MOST_PANELS = 12


def plot_scene(
    source: Source | Sweep | Channel, *, sel: Selection = None, ax: Target = None
) -> Figure:
    """The transmitter and the receivers to scale, from a store, a sweep, its file or a channel.

    All the places of a transmitter that a sweep moves share a panel. Any other axis that changes
    the picture gets panels, and a scene that leaves the plane z = 0 is seen from two sides.
    """
    data = chosen(labels_of(source), sel)
    if cube_axes.is_users_model(data):
        raise InputError("Your own model has no geometry to draw. `signal` shows its counts.")
    dims = [x for x in labels.channel_axes(data) if is_seen(x)]
    places = [dim for dim in dims if dim in COORDINATES]
    everything = _sketches(data, dims)
    heights = [x.centre[2] for each in everything for x in each.receivers]
    is_flat = not any([*heights, *(each.transmitter[2] for each in everything)])
    rest = [dim for dim in dims if dim not in places] + [labels.VIEW] * (not is_flat)
    data = data.assign_coords({labels.VIEW: "seen along z" if is_flat else [*_VIEWS]})
    is_line = not everything[0].receivers[0].size
    with facets.styled(ax):
        shape = 0.3 if is_line else _shape(everything)
        canvas = Canvas(data, rest, ax, is_wide=not is_flat, aspect=shape, most=_MOST_PANELS)
        views = [_VIEWS[panel[labels.VIEW].item()] for _, panel in canvas.panels]
        for (axes, panel), view in zip(canvas.panels, views, strict=True):
            sketches = _sketches(panel, places)
            _frame(axes, everything, view, canvas.room, is_line=is_line)
            _draw(axes, sketches, bodies.names_in(data), view, canvas.room)
        shown = [body for each in everything for body in each.receivers]
        return canvas.finish(
            [f"{COORDINATES[view[0]]} (µm)" for view in views],
            ["" if is_line else f"{COORDINATES[view[1]]} (µm)" for view in views],
            bodies.keys_for(shown, "transmitter's places" if places else "transmitter"),
            "Molecules move along a line, and a receiver absorbs all that reach it." * is_line,
            is_full=True,
        )


def labels_of(source: Source | Sweep | Channel) -> xr.Dataset:
    """A sweep that has not run has the labels that its cube will have."""
    if isinstance(source, Channel):
        source = Sweep(channel=source, grid={"unknown": [], "xi": 0, "S": 1, "seeds": 0})
    if isinstance(source, str | os.PathLike):
        is_bundled = source in bundled_sweeps() and not Path(source).exists()
        source = as_sweep(source) if is_bundled or Path(source).suffix == ".toml" else source
    if not isinstance(source, Sweep):
        cube = source if isinstance(source, xr.Dataset) else stored.open(source)
        return cube.coords.to_dataset().assign_attrs(cube.attrs, complete=1)
    layout = layout_of(source, 1, {}, {})
    coords = {name: (name, [*x.labels], x.attrs) for name, x in layout.dims.items()}
    coords |= {name: (x.dims, x.values, x.attrs) for name, x in layout.coordinates.items()}  # type: ignore[misc]
    attrs = {"name": source.name, "definition": json.dumps(source.to_json())}
    return xr.Dataset(coords=coords, attrs=attrs)


def _sketches(data: xr.Dataset, dims: list[str]) -> list[Sketch]:
    rest = {x: 0 for x in labels.channel_axes(data) if x not in dims}
    each = (data.isel(rest).sel(point) for point in labels.points(data, dims))
    return [bodies.sketch_at(data, labels.point_of(cell)) for cell in each]


def _box(sketches: list[Sketch]) -> np.ndarray:
    """The least and the greatest of each coordinate, with a margin."""
    ends = [np.array(each.transmitter) for each in sketches]
    for body in (body for each in sketches for body in each.receivers):
        ends += [np.add(body.centre, side * body.size) for side in (-1, 1)]
    box = np.array([np.min(ends, axis=0), np.max(ends, axis=0)])
    return np.asarray(box + np.array([[-0.08], [0.08]]) * np.ptp(box, axis=0).max())


def _shape(sketches: list[Sketch]) -> float:
    across, *others = np.ptp(_box(sketches), axis=0)
    return float(np.clip(1.15 * max(others) / across, 0.4, 1.1))


def _frame(
    axes: Axes, sketches: list[Sketch], view: View, room: PanelSize, *, is_line: bool
) -> None:
    """All panels have one scale, and a strip at the top for the flow."""
    box = _box(sketches)
    if is_line:
        axes.set(xlim=box[:, 0], ylim=(-1.6, 2.8), yticks=[])
        axes.spines.left.set_visible(False)
        axes.axhline(0, color=GREY, linewidth=marks.width() / 2, gid=marks.GUIDE)
        return
    sizes, strip = np.ptp(box, axis=0), 0.14
    per_inch = max(sizes[0] / room.width, sizes[1:].max() / (room.height - strip))
    middle = box.mean(axis=0)[[*view]] + [0, per_inch * strip / 2]
    across, up = middle[:, None] + per_inch * np.outer(room, [-0.5, 0.5])
    axes.set(xlim=across, ylim=up, aspect="equal")
    axes.locator_params(nbins=5)


def _draw(
    axes: Axes, sketches: list[Sketch], names: Sequence[str], view: View, room: PanelSize
) -> None:
    first = sketches[0]
    bodies.draw_receivers(axes, dict(enumerate(first.receivers, 1)), view, 0.75)
    bodies.draw_transmitter(axes, [each.transmitter for each in sketches], view)
    named = dict(zip(names, first.receivers, strict=False))
    bodies.name_receivers(axes, named, view, room.width / np.ptp(axes.get_xlim()))
    moving = {"flow": first.flow} | {name: body.velocity for name, body in named.items()}
    speeds = (
        f"{name} {labels.number(abs(x))} µm/s {'→' if x > 0 else '←'}".replace(" ", "\xa0")
        for name, x in moving.items()
        if x
    )
    text = facets.literal(lettering.wrapped(", ".join(speeds) or "no flow", room.width - 0.1, 6.5))
    corner = {"transform": axes.transAxes, "va": "top", "in_layout": False}
    axes.text(0.02, 0.99, text, size=6.5, color=GREY, **corner)  # type: ignore[arg-type]
