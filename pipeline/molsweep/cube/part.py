"""Which part of a job array a store is, and which blocks are its share."""

import base64
import math
import re
import zlib
from typing import Any, NamedTuple

import numpy as np

from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import to_whole
from molsweep_store.store import Store

MAX_PARTS = 1_000_000


class Part(NamedTuple):
    number: int
    """From 1."""
    of: int

    @classmethod
    def given(cls, part: Any) -> "Part | None":
        """From a pair, or from text such as "3/10"."""
        if part is None:
            return None
        pair = part
        if isinstance(part, str) and (found := re.fullmatch(r"\s*(-?\d+)\s*/\s*(-?\d+)\s*", part)):
            pair = tuple(map(int, found.groups()))
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(
                f"part = {brief(part)} does not name a part. For the third of ten, write "
                "--part 3/10, or part=(3, 10) in Python."
            )
        of = to_whole("The number of parts", pair[1], 1, MAX_PARTS)
        if pair[0] not in range(1, of + 1) or isinstance(pair[0], bool):
            raise InputError(
                f"There is no part {brief(pair[0])} of {of}. Number the jobs from 1 to {of}."
            )
        return cls(int(pair[0]), of)

    @classmethod
    def held_by(cls, store: Store) -> "Part | None":
        return cls(part["number"], part["of"]) if (part := store.attrs.get("part")) else None

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"

    def attrs(self, share: Any) -> dict[str, Any]:
        """The share is stored, since working it out may need a user's model."""
        blocks = base64.b64encode(zlib.compress(np.packbits(share).tobytes())).decode()
        return {"part": {"number": self.number, "of": self.of, "blocks": blocks}}


def share_of(store: Store) -> Any:
    """Which blocks the store is meant to have: all of them, unless it is a part."""
    grid = store.layout.geometry.grid
    if not (part := store.attrs.get("part")):
        return np.ones(grid, bool)
    bits = np.frombuffer(zlib.decompress(base64.b64decode(part["blocks"])), np.uint8)
    return np.unpackbits(bits, count=math.prod(grid)).reshape(grid).astype(bool)
