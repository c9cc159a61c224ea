"""The attributes that say what a store's cells are, and their spare copy.

Other programs write to a Zarr group's attributes too. They may add some, wipe them all, or put
back those that they read before the store grew.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

from molsweep_store.errors import UnusableStoreError
from molsweep_store.files import LEDGER

FORMAT = "molsweep-store"
FORMAT_VERSION = 2
ROOT = "zarr.json"
SPARE = f"{LEDGER}/root.json"

_UNCHECKED = ("format", "format_version", "coordinates", "attributes_crc32")
_PLAIN = "created"  # the one attribute that is not JSON text
_OF_VERSION_1 = ("definition", "stream_versions", "versions", "warnings", "goal", "idle")


def encoded(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """All are text or numbers, so that a reader can save the cube as netCDF."""
    texts = {name: json.dumps(value) for name, value in attrs.items() if name != _PLAIN}
    checked = {**attrs, **texts, "json_attributes": " ".join(texts)}
    name = {"format": FORMAT, "format_version": FORMAT_VERSION}
    return name | checked | {"attributes_crc32": _checksum(checked)}


def decoded(data: bytes | None, store_name: str) -> dict[str, Any] | None:
    """The store's own attributes and `format_version`, or None if they are not all intact."""
    attrs = attributes_in(data)
    if attrs.get("format") != FORMAT:
        return None
    version = attrs.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise UnusableStoreError(
            f"{store_name} has store format version {version}, newer than the version "
            f"{FORMAT_VERSION} that this release reads. Upgrade molsweep."
        )
    own = {name: attrs[name] for name in own_names(attrs) - {*_UNCHECKED}}
    if version not in (1, 2) or attrs.get("attributes_crc32") != _checksum(own):
        return None
    texts = own.pop("json_attributes", "").split()
    found = {
        name: json.loads(x) if name in texts else x for name, x in attrs.items() if name in own
    }
    return found | {"format_version": version}


def own_names(attrs: Mapping[str, Any]) -> set[str]:
    listed = str(attrs["json_attributes"]).split() if "json_attributes" in attrs else _OF_VERSION_1
    return attrs.keys() & {*listed, *_UNCHECKED, _PLAIN, "json_attributes", "layout", "staged"}


def document_in(data: bytes | None) -> dict[str, Any]:
    """What a zarr.json holds, which is nothing if it cannot be read."""
    try:
        document = json.loads(data or b"")
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def attributes_in(data: bytes | None) -> dict[str, Any]:
    attrs = document_in(data).get("attributes")
    return attrs if isinstance(attrs, dict) else {}


def _checksum(document: Any) -> int:
    return zlib.crc32(json.dumps(document, sort_keys=True).encode())
