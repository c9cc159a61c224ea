"""Reads and writes one block: its chunks first, then the record that vouches for them."""

import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from molsweep_store import codec
from molsweep_store.codec import Array
from molsweep_store.errors import DamageError
from molsweep_store.files import LEDGER, Files
from molsweep_store.geometry import Block, Extent, Geometry, Shape, corner, region

RECORDS = f"{LEDGER}/blocks"
Getter = Callable[[str], bytes | None]
Checksums = dict[str, list[int]]
"""For each chunk, the CRC-32 of its covered values and that of its file.

The first still holds after growth has written more cells to the chunk. The second is quick.
"""
_UNLISTED = [-1, -1]  # a record may be newer than the reader's layout


@dataclass(frozen=True)
class Record:
    extent: Extent
    checksums: Checksums
    summary: dict[str, Array]
    notes: dict[str, Any]

    def sealed(self) -> bytes:
        header = {"extent": vars(self.extent), "checksums": self.checksums, "notes": self.notes}
        return codec.seal(header, self.summary)


@dataclass(frozen=True)
class Parcel:
    """Blocks' encoded files, which any process that reaches the store can write."""

    chunks: dict[str, bytes] = field(default_factory=dict)
    records: dict[str, bytes] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.records)

    def add(self, other: "Parcel") -> None:
        self.chunks.update(other.chunks)
        self.records.update(other.records)

    def write(self, files: Files) -> None:
        files.put(self.chunks)
        files.put(self.records)


@dataclass
class BlockIO:
    geometry: Geometry
    block: Block
    get: Getter
    _intact: Checksums = field(default_factory=dict)

    @property
    def record_key(self) -> str:
        return f"{RECORDS}/{self.geometry.block_name(self.block)}"

    def record(self) -> Record:
        header, summary = codec.unseal(self.get(self.record_key), self.record_key)
        return Record(Extent(**header["extent"]), header["checksums"], summary, header["notes"])

    def read_chunk(self, record: Record, variable: str, chunk: Shape) -> Array:
        """The values that `record` covers in a chunk, proven to be the ones written."""
        geometry, name = self.geometry, _chunk_name(variable, chunk)
        key, shape = geometry.chunk_key(variable, self.block, chunk), geometry.chunk_shape(variable)
        covered = region(chunk, shape, geometry.block_shape(variable, self.block, record.extent))
        data = self.get(key)
        values = codec.decode(geometry.variables[variable], shape, data, key)
        values = values[corner(tuple(part.stop - part.start for part in covered))]
        if codec.digest(values) != record.checksums.get(name, _UNLISTED)[0]:
            raise DamageError(f"{key} holds other values than were written")
        if zlib.crc32(data or b"") == record.checksums[name][1]:
            self._intact[name] = record.checksums[name]
        return values

    def salvage(self, record: Record | None = None) -> dict[str, Array]:
        """Each variable at its present size, with the fill value where nothing sound is stored."""
        geometry = self.geometry
        arrays = {
            name: np.full(geometry.block_shape(name, self.block), var.fill_value, var.dtype)
            for name, var in geometry.variables.items()
        }
        with suppress(DamageError):
            record = record or self.record()
            for name, chunk in self._covered(record):
                stored = geometry.block_shape(name, self.block, record.extent)
                with suppress(DamageError):
                    place = region(chunk, geometry.chunk_shape(name), stored)
                    arrays[name][place] = self.read_chunk(record, name, chunk)
        return arrays

    def check(self) -> Record:
        """The block's record, or DamageError if it or any of its chunks is unsound."""
        record = self.record()
        for name, chunk in self._covered(record):
            data = self.get(self.geometry.chunk_key(name, self.block, chunk))
            written = record.checksums.get(_chunk_name(name, chunk), _UNLISTED)[1]
            if not data or zlib.crc32(data) != written:
                self.read_chunk(record, name, chunk)
        return record

    def stored_files(self) -> dict[str, bytes]:
        """The block's files as they are, for a process that cannot reach the store."""
        keys = [self.record_key]
        with suppress(DamageError):
            covered = self._covered(self.record())
            keys += [self.geometry.chunk_key(name, self.block, chunk) for name, chunk in covered]
        return {key: data for key in keys if (data := self.get(key)) is not None}

    def pack(
        self, arrays: Mapping[str, Array], summary: dict[str, Array], notes: dict[str, Any]
    ) -> Parcel:
        """Encode the block, leaving out the chunks that `salvage` found already right."""
        extent = self.geometry.extent
        chunks, checksums = self._encoded({name: arrays[name] for name in extent.variables}, extent)
        record = Record(extent, checksums, summary, notes)
        return Parcel(chunks, {self.record_key: record.sealed()})

    def copy_of(self, other: "BlockIO", record: Record) -> Parcel:
        """The files of another store's block, which has the same cells in the same chunks."""
        chunks = {}
        for name, chunk in other._covered(record):
            data = other.get(key := other.geometry.chunk_key(name, other.block, chunk))
            written = record.checksums.get(_chunk_name(name, chunk), _UNLISTED)[1]
            if not data or zlib.crc32(data) != written:
                raise DamageError(f"{key} is not the file that was written")
            chunks[self.geometry.chunk_key(name, self.block, chunk)] = data
        copy = replace(record, extent=self.geometry.extent)
        return Parcel(chunks, {self.record_key: copy.sealed()})

    def recut_from(self, older: "BlockIO", variables: Iterable[str]) -> dict[str, bytes]:
        """The record and some variables of this block, as `older` has them, in the new chunks.

        The record keeps its extent, so the block still counts as written before the growth.
        """
        record, stored, arrays = older.record(), older.salvage(), {}
        for name in variables:
            then, now = (each.geometry.variables[name].dims for each in (older, self))
            added = [axis for axis, dim in enumerate(now) if dim not in then]
            covered = corner(self.geometry.block_shape(name, self.block, record.extent))
            arrays[name] = np.expand_dims(stored[name], added)[covered]
        chunks, checksums = self._encoded(arrays, record.extent)
        kept = {k: v for k, v in record.checksums.items() if k.partition("/")[0] not in arrays}
        return chunks | {self.record_key: replace(record, checksums=kept | checksums).sealed()}

    def _encoded(
        self, arrays: Mapping[str, Array], extent: Extent
    ) -> tuple[dict[str, bytes], Checksums]:
        geometry, chunks, checksums = self.geometry, {}, {}
        for name, array in arrays.items():
            variable, shape = geometry.variables[name], geometry.chunk_shape(name)
            for chunk in geometry.chunks_of(name, self.block, extent):
                values = array[region(chunk, shape, array.shape)]
                values = np.ascontiguousarray(values, dtype=variable.dtype)
                sums, digest = self._intact.get(_chunk_name(name, chunk)), codec.digest(values)
                if sums is None or sums[0] != digest:
                    data = codec.encode(variable, shape, values)
                    chunks[geometry.chunk_key(name, self.block, chunk)] = data
                    sums = [digest, zlib.crc32(data)]
                checksums[_chunk_name(name, chunk)] = sums
        return chunks, checksums

    def _covered(self, record: Record) -> list[tuple[str, Shape]]:
        return [
            (name, chunk)
            for name in self.geometry.variables
            for chunk in self.geometry.chunks_of(name, self.block, record.extent)
        ]


def _chunk_name(variable: str, chunk: Shape) -> str:
    return "/".join([variable, *map(str, chunk)])
