"""The further arguments of a user's simulator, which estimators never see."""

from collections.abc import Mapping
from typing import Any

from molsweep.channel.custom.extras import plain_value
from molsweep.channel.custom.names import is_reserved
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import tidied

AGREEMENT_TABLES = ("mean_ratio", "mean_p", "variance_ratio", "variance_p")
NEW_NAMES = (*AGREEMENT_TABLES, "model_variance")
"""The tables that a cube has only with a simulator."""


def named_options(table: Any) -> dict[str, Any]:
    """With its names checked and in order. A duct's `width` displaces the cube's table."""
    if not isinstance(table, Mapping):
        raise InputError(f"simulation.options = {brief(table)} is not a table. Name each value.")
    for name in table:
        if (is_reserved(str(name)) and name != "width") or name in NEW_NAMES:
            raise InputError(
                f"The option {name!r} has a name that the cube already uses. Rename it, as to "
                f"'my_{name}', in the simulator too."
            )
    return {name: table[name] for name in sorted(table, key=str) if table[name] is not None}


def option_value(name: str, value: Any) -> Any:
    value = plain_value(f"simulation.options.{name}", name, value)
    return tidied(value) + 0.0 if isinstance(value, float) else value


def check_use(*, is_simulator: bool, has_options: bool, has_dt: bool) -> None:
    if has_options and not is_simulator:
        raise InputError(
            'Options are for a simulator of your own. Give engine = "file.py:function", or leave '
            "them out."
        )
    if has_dt and is_simulator:
        raise InputError(
            "dt is the step of the built-in brownian engine. To give your simulator one, put dt "
            "under [simulation.options], or in options= in Python."
        )


def single_options(table: Any, simulator: object, *, has_dt: bool) -> dict[str, Any]:
    check_use(is_simulator=bool(simulator), has_options=bool(table), has_dt=has_dt)
    return {name: option_value(name, x) for name, x in named_options(table or {}).items()}
