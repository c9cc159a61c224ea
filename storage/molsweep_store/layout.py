"""A cube's dimensions, labels and variables, and how it grows without moving a label."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from molsweep_store.geometry import Extent, Geometry, Shape, Variable

_MOST_CHUNKS = 2  # along an inner dimension of a block, before growth makes them larger


@dataclass(frozen=True)
class Dimension:
    labels: Sequence[Any]
    """Numbers or strings. A `range` from 0 stays small however long it is."""
    dtype: str
    chunk: int = 1
    attrs: dict[str, Any] = field(default_factory=dict)
    fingerprints: dict[str, str] | None = None
    """What made each label's cells. When one changes they are discarded, so `chunk` must be 1."""

    @property
    def is_unsorted(self) -> bool:
        """Whether the labels are numbers that neither rise nor fall throughout."""
        if self.dtype == "str" or isinstance(self.labels, range):
            return False
        return sorted(self.labels) not in (list(self.labels), list(self.labels)[::-1])


@dataclass(frozen=True)
class Coordinate:
    """Numbers or text that label the cube without being a dimension: a scalar, or a nested list."""

    dims: list[str]
    values: Any
    attrs: dict[str, Any]

    @property
    def dtype(self) -> str:
        first = self.values
        while isinstance(first, list | tuple) and first:
            first = first[0]
        return "str" if isinstance(first, str) else "float64"


@dataclass(frozen=True)
class Layout:
    dims: dict[str, Dimension]
    outer: tuple[str, ...]
    split: str
    variables: dict[str, Variable]
    """Written block by block."""
    tables: dict[str, Variable]
    """Small arrays, written whole by the store's owner."""
    coordinates: dict[str, Coordinate]
    history: tuple[Extent, ...] = ()
    """The extent of each generation. A layout that no store holds yet has none."""
    fingerprint: str | None = None
    """What made all the cells. When it changes they are discarded; None keeps the stored one."""
    separator: str = "."
    """What joins the indices in a chunk's key. A dot needs no folders."""

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {name: len(dim.labels) for name, dim in self.dims.items()}

    @cached_property
    def geometry(self) -> Geometry:
        chunks = {name: dim.chunk for name, dim in self.dims.items()}
        extent = self.history[-1]
        return Geometry(self.outer, self.split, chunks, self.variables, extent, self.separator)

    @cached_property
    def array_names(self) -> dict[str, str]:
        """Of the labels and coordinates. Some disks ignore case, so beside D, d is stored as d_."""
        names = sorted([*self.dims, *self.coordinates])
        given = {name.casefold() for name in names}
        taken, stored = {name.casefold() for name in (*self.variables, *self.tables)}, {}
        for name in names:
            folder = name
            while folder.casefold() in taken or (folder != name and folder.casefold() in given):
                folder += "_"
            taken.add(folder.casefold())
            stored[name] = folder
        return stored

    def dims_of(self, name: str) -> tuple[str, ...]:
        return self.outer + (self.variables | self.tables)[name].dims

    def shape_of(self, name: str) -> Shape:
        return tuple(self.sizes[dim] for dim in self.dims_of(name))

    def grown_from(self, older: "Layout | None") -> "Layout":
        """This layout as a store of the `older` one must hold it.

        Stored labels keep their places, and new labels go at the end. The first label of a new
        dimension is the one that the stored cells belong to. Blocks keep their size, and chunks
        their shapes until a block would have too many.
        """
        stored = older.dims if older else {}
        dims = {
            name: _appended(stored.get(name), dim, is_split=name == self.split)
            for name, dim in self.dims.items()
        }
        history = older.history if older else ()
        revisions = {
            name: _revisions(
                stored.get(name), dim, history[-1].revisions.get(name, []) if history else []
            )
            for name, dim in dims.items()
            if dim.fingerprints is not None
        }
        grown, epoch = replace(self, dims=dims), 0
        if older is not None:
            fingerprint = self.fingerprint or older.fingerprint
            grown = replace(grown, fingerprint=fingerprint, separator=older.separator)
            epoch = history[-1].epoch + (fingerprint != older.fingerprint)
        versions = {name: table.version for name, table in self.tables.items()}
        versions |= {name: x.version for name, x in self.variables.items() if x.version}
        extent = Extent(grown.sizes, list(self.variables), revisions, versions, epoch)
        return replace(grown, history=history if history[-1:] == (extent,) else (*history, extent))

    def to_json(self) -> dict[str, Any]:
        document = asdict(replace(self, dims={}))
        for name, dim in self.dims.items():
            labels = len(dim.labels) if isinstance(dim.labels, range) else list(dim.labels)
            document["dims"][name] = vars(dim) | {"labels": labels}
        return document

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "Layout":
        def variables(kind: str) -> dict[str, Variable]:
            specs = document[kind].items()
            return {name: Variable(**spec | {"dims": tuple(spec["dims"])}) for name, spec in specs}

        def dimension(labels: int | list[Any], **rest: Any) -> Dimension:
            return Dimension(range(labels) if isinstance(labels, int) else tuple(labels), **rest)

        return cls(
            {name: dimension(**spec) for name, spec in document["dims"].items()},
            tuple(document["outer"]),
            document["split"],
            variables("variables"),
            variables("tables"),
            {name: Coordinate(**spec) for name, spec in document["coordinates"].items()},
            tuple(Extent(**extent) for extent in document["history"]),
            document.get("fingerprint"),
            document.get("separator", "/"),
        )


def _appended(stored: Dimension | None, wanted: Dimension, *, is_split: bool) -> Dimension:
    labels: Sequence[Any]
    if isinstance(wanted.labels, range):
        labels = range(max(len(wanted.labels), len(stored.labels) if stored else 0))
    else:
        labels = tuple(dict.fromkeys([*(stored.labels if stored else ()), *wanted.labels]))
    if stored is None:
        return replace(wanted, labels=labels)
    fingerprints = wanted.fingerprints
    if fingerprints is not None:
        fingerprints = (stored.fingerprints or {}) | fingerprints
    has_outgrown = len(labels) > max(len(stored.labels), _MOST_CHUNKS * stored.chunk)
    is_free = not stored.labels if is_split else has_outgrown
    chunk = wanted.chunk if is_free and len(labels) > len(stored.labels) else stored.chunk
    return replace(wanted, labels=labels, chunk=chunk, fingerprints=fingerprints)


def _revisions(stored: Dimension | None, dim: Dimension, before: list[int]) -> list[int]:
    """Numbers only rise, so undoing a change cannot revive cells that were half replaced."""
    then, now = (stored and stored.fingerprints) or {}, dim.fingerprints or {}
    numbers = [*before, *[0] * (len(dim.labels) - len(before))]
    return [
        number + (position < len(before) and then.get(label) != now.get(label))
        for position, (number, label) in enumerate(zip(numbers, dim.labels, strict=True))
    ]
