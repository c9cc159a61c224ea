"""A map of the error or its bound over two axes, with any receivers that lie in their plane."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from molsweep.channel.sketch import COORDINATES, Body, coordinate_of
from molsweep.cube.axes import is_users_model
from molsweep.definition.unknowns import Target as Unknown
from molsweep.figures import bodies, facets, marks, ticks
from molsweep.figures.canvas import Canvas, PanelSize
from molsweep.figures.cautions import POINT_FLAGS, left_out_estimators, with_flags
from molsweep.figures.estimator_panels import is_relative_in
from molsweep.figures.facets import Target, literal
from molsweep.support.errors import InputError, choose
from molsweep.tables import bounds, caveats, labels
from molsweep.tables.selection import Selection, Source, require_estimates, seeds_of, select

_SHOWN = {
    "mse": "Root MSE",
    "exact": "Root of the exact MSE",
    "bound": "Root of the bound",
    bounds.VARIANCE: "Root of ML's variance at large counts",
}
_COLOURS = "YlGnBu"


def plot_map(
    cube: Source,
    *,
    sel: Selection = None,
    x: str | None = None,
    y: str | None = None,
    show: str | None = None,
    normalised: bool = True,
    ax: Target = None,
) -> Figure:
    """The root of the "mse", the "exact" MSE or the "bound", over the axes `x` and `y`.

    Counts that are not independent have "var-ml" in place of a bound. By default it shows the
    first of those that the cube has, over two coordinates of a scene if it has them. The receivers
    are then drawn too. Where the coordinates of one place are unknown together, their errors are
    added, which gives the distance from the true place.
    """
    cube = select(cube, sel)
    require_estimates(cube)
    data, show = _values(cube, show)
    x, y = facets.plane(data, x, y, coordinate_axes(data) or ("S", "xi"))
    data = facets.ascending(_places_joined(data), x, y)
    rest = [dim for dim in labels.swept_axes(data) if dim not in (x, y)]
    plane, flags, shown = _plane(data, x, y), marks.Flags(), list[Body]()
    with facets.styled(ax):
        dims = ["unknown", "estimator", *rest]
        is_wide = math.prod(data.sizes[dim] for dim in dims) > 1 or ticks.is_text(data[y])
        canvas = Canvas(data, dims, ax, aspect=0.8 if plane else 0.7, most=12, is_wide=is_wide)
        canvas.label_left_only()
        scales = [_roots(panel, _SHOWN[show], normalised) for _, panel in canvas.panels]
        colours = _colour_bars(canvas, scales)
        for (axes, panel), (roots, _), norm in zip(canvas.panels, scales, colours, strict=True):
            cells = panel.assign(roots=roots).transpose(y, x, ...)
            _draw_cells(
                axes, cells, norm, flags if show in ("mse", "exact") else None, to_scale=bool(plane)
            )
            shown += _draw_scene(axes, panel, *plane, canvas.room) if plane else []
        notes = [
            f"Simulated with {int(cube.n_seeds.max()):,} seeds." * (show == "mse"),
            "Blank cells have no finite value." * any(z.isnull().any().item() for z, _ in scales),
            left_out_estimators(with_flags(cube), data.estimator.values.tolist()) * (show == "mse"),
            f"Spheres are seen along {COORDINATES[3 - sum(plane[1])]}." if plane and shown else "",
            *caveats.theory_notes(cube) * (show != "mse"),
        ]
        keys: list[Artist] = bodies.keys_for(shown, "transmitter" if plane and plane[0] else None)
        titles = (labels.short_title(data, x), labels.short_title(data, y))
        footnote = " ".join(filter(None, notes))
        return canvas.finish(*titles, [*keys, *flags.keys()], footnote, is_full=True)


def _values(cube: xr.Dataset, show: str | None) -> tuple[xr.Dataset, str]:
    """The estimators that have something to show, with it as `squared`."""
    bound = xr.DataArray(bounds.fitting_bounds(cube)[0], cube.mse.coords)
    found = {"mse": cube.mse, "exact": cube.mse_exact, "bound": bound}
    if caveats.is_dependent(cube).any():
        found[bounds.VARIANCE] = xr.DataArray(bounds.ml_variance(cube), cube.mse.coords)
    held = [name for name, values in found.items() if values.notnull().any()]
    show = choose("show", show, found) if show else next(iter(held), "mse")
    if show not in held:
        remedy = f"Show {' or '.join(held)} instead." if held else "Its table's notes say why."
        raise InputError(f"This cube has no {show} value for a map. {remedy}")
    data = with_flags(cube).assign(squared=found[show])
    if show == "exact" or not seeds_of(cube):
        data = data.assign(
            {x: data.flag_exact_on_range & (x == "flag_on_range") for x in POINT_FLAGS}
        )
    has_values = found[show].notnull().any([x for x in bound.dims if x != "estimator"])
    return data[["squared", "truth", *POINT_FLAGS]].isel(estimator=has_values.values), show


def coordinate_axes(data: xr.Dataset) -> tuple[str, str] | None:
    swept = [dim for dim in labels.swept_axes(data) if data.sizes[dim] > 1]
    places = sorted((coordinate_of(dim), dim) for dim in swept if coordinate_of(dim))
    return (places[0][1], places[1][1]) if len(places) > 1 else None


def _plane(data: xr.Dataset, x: str, y: str) -> tuple[str, bodies.View] | None:
    """Whose place the map's axes give, and in which plane."""
    across, up = coordinate_of(x), coordinate_of(y)
    if is_users_model(data) or not (across and up) or min(data.sizes[x], data.sizes[y]) < 2:
        return None
    return (across[0], (across[1], up[1])) if across[0] == up[0] else None


def _places_joined(data: xr.Dataset) -> xr.Dataset:
    """The coordinates of one place, from one fit, become one label such as "x, y and z"."""
    groups: dict[Any, list[str]] = {}
    for label in data.unknown.values.tolist():
        unknown = Unknown.of(label)
        found = None if is_users_model(data) else coordinate_of(unknown.name)
        groups.setdefault((found[0], unknown.together) if found else label, []).append(label)
    parts = []
    for group in groups.values():
        part, names = data.sel(unknown=group), [Unknown.of(label).name for label in group]
        others = tuple(x for x in Unknown.of(group[0]).others if x not in names)
        label = Unknown(labels.joined_names(names), others).label if group[1:] else group[0]
        joined = part[[*POINT_FLAGS]].any("unknown").assign(truth=part.truth.isel(unknown=0))
        joined = joined.assign(squared=part.squared.sum("unknown", skipna=False))
        parts.append(joined.drop_vars("unknown").expand_dims(unknown=[label]))
    return xr.concat(parts, "unknown", coords="minimal", compat="override").assign_attrs(data.attrs)


def _roots(panel: xr.Dataset, title: str, normalised: bool) -> tuple[xr.DataArray, str]:
    roots = panel.squared**0.5
    if is_relative_in(panel, normalised):
        roots, title = 100 * roots / abs(panel.truth), f"{title} (% of the true value)"
    else:
        title = labels.with_unit(title, labels.unit(panel, panel.unknown.item()))
    return roots.where(np.isfinite(roots) & (roots > 0)), title


def _colour_bars(canvas: Canvas, scales: Sequence[tuple[xr.DataArray, str]]) -> list[LogNorm]:
    """Panels in one unit have one scale. If all do, they share its bar."""
    norms = {}
    for title in dict.fromkeys(title for _, title in scales):
        values = np.concatenate([x.values.ravel() for x, its in scales if its == title])
        low, high = (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (1, 1)
        room = max(1.01, (2.5 * low / high) ** 0.5)  # enough for two ticks
        norms[title] = LogNorm(low / room, high * room)
    each = [([axes], title) for (axes, _), (_, title) in zip(canvas.panels, scales, strict=True)]
    for panels, title in each if len(norms) > 1 else [([x[0] for x, _ in each], each[0][1])]:
        norm = norms[title]
        bar = canvas.figure.colorbar(ScalarMappable(norm, _COLOURS), ax=panels, pad=0.03, aspect=25)
        bar.set_label(literal(canvas.wrapped_up(title)))
        ticks.log_ticks(bar.ax.yaxis, norm.vmin, norm.vmax)  # type: ignore[arg-type]
    return [norms[title] for _, title in scales]


def _draw_cells(
    axes: Axes, cells: xr.Dataset, norm: LogNorm, flags: marks.Flags | None, *, to_scale: bool
) -> None:
    up, across = (cells[dim].values for dim in cells.roots.dims)
    places = np.meshgrid(*(x if to_scale else np.arange(x.size) for x in (across, up)))
    edges = [_edges(x) for x in (places[0][0], places[1][:, 0])]
    axes.grid(False)
    axes.pcolormesh(*edges, cells.roots.values, norm=norm, cmap=_COLOURS, rasterized=True)
    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    if to_scale:
        axes.set_aspect("equal")
        axes.locator_params(nbins=5)
    else:
        ticks.label_cells(axes.xaxis, across)
        ticks.label_cells(axes.yaxis, up)
    for flag, sign in POINT_FLAGS.items() if flags else ():
        flags.draw(axes, places[0], places[1], cells[flag].values, *sign, halo=True)  # type: ignore[union-attr]


def _edges(places: np.ndarray) -> np.ndarray:
    if places.size == 1:
        return np.asarray(places + np.array([-0.5, 0.5]))
    padded = np.pad(places, 1, "reflect", reflect_type="odd")
    return np.asarray((padded[1:] + padded[:-1]) / 2)


def _draw_scene(
    axes: Axes, panel: xr.Dataset, owner: str, view: bodies.View, room: PanelSize
) -> list[Body]:
    """All but what the axes move. The frame widens to hold them."""
    corner = panel.isel(dict.fromkeys(panel.dims, 0))
    sketch = bodies.sketch_at(panel, labels.point_of(corner))
    named = dict(zip(bodies.names_in(panel), sketch.receivers, strict=True))
    numbered = {i: body for i, (name, body) in enumerate(named.items(), 1) if name != owner}
    bodies.draw_receivers(axes, numbered, view, 0.6)
    if owner:
        bodies.draw_transmitter(axes, [sketch.transmitter], view)
    axes.margins(0.02)
    axes.autoscale()
    spans = np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1)
    named.pop(owner, None)
    bodies.name_receivers(axes, named, view, 0.7 * min(np.divide(room, spans)))
    return [*numbered.values()]
