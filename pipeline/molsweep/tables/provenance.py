"""Where exported numbers came from, as flat attributes that any file format can hold."""

import json

import xarray as xr

import molsweep
from molsweep.tables import caveats, labels

_FROM_STATUS = ("created", "stream_versions", "versions", "warnings")


def provenance(cube: xr.Dataset, status: dict[str, object] | None = None) -> dict[str, str | int]:
    """Whatever is nested is JSON text. `status` is the store's, if the caller has it."""
    fixed = {k: x for k, x in labels.point_of(cube).items() if not isinstance(x, str)}
    facts = cube.attrs | {"fixed_values": fixed, "exported_by": f"molsweep {molsweep.__version__}"}
    if remarks := caveats.theory_notes(cube):
        facts["remarks"] = " ".join(remarks)
    facts |= {name: status[name] for name in _FROM_STATUS if status and name in status}
    return {
        str(name): value if isinstance(value, str | int) else json.dumps(value, ensure_ascii=False)
        for name, value in facts.items()
    }
