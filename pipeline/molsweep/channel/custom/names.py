"""The names that a user's model may give its parameters."""

import keyword
from collections.abc import Iterable

from molsweep.channel.parameters import spelled_out
from molsweep.support.errors import InputError, brief

# The cube's dimensions and variables, and the columns of its tables. A test keeps this complete.
_TAKEN = """
    unknown estimator versus noise_ratio xi s seed window rx model signal counts estimate status
    xi_estimate truth n_seeds bias bias_se mse mse_se nmse nmse_se clipped ambiguous mse_gap
    mse_gap_se mse_exact nmse_exact crlb ncrlb crlb_joint crlb_known_xi crlb_ml coverage coverage_se
    width cut_short counts_n counts_mean counts_se signal_expected signal_steady window_end
    efficiency efficiency_se expected steady n_failed note bound nbound bound_kind best runner_up
    mse_ratio mse_ratio_se tie tied_with best_exact mse_ratio_exact min_s min_s_low min_s_high
    min_s_exact min_s_lasting cube_info
"""
RESERVED = frozenset(_TAKEN.split())


def check_identifier(name: object) -> None:
    is_name = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    if not is_name or str(name).startswith("_"):
        raise InputError(
            f"{brief(name)} cannot name a model's parameter. Use the name of the function's "
            "argument, which must begin with a letter."
        )


def is_reserved(name: str) -> bool:
    plain = spelled_out(name).casefold()
    return plain in RESERVED or plain.startswith("mismatch_")


def checked_names(written: Iterable[object]) -> list[str]:
    """Each name as it is written, but for another spelling of delta where it has no exact one."""
    names = list(map(str, written))
    if "delta" not in names:
        names = ["delta" if spelled_out(x).casefold() == "delta" else x for x in names]
    for name in names:
        check_identifier(name)
        if is_reserved(name):
            raise InputError(
                f"The model's parameter {name!r} has a name that the cube already uses. Rename it, "
                f"as to 'my_{name}', in the function too."
            )
    if names.count("delta") > 1:
        raise InputError("delta is given twice, in two spellings. Remove one.")
    if "delta" not in names:
        raise InputError("delta is missing. Give the window length, in s.")
    return names


def in_order(names: Iterable[str]) -> list[str]:
    """The order of the cube's dimensions, which must not follow a file's."""
    return sorted(names, key=lambda name: (name == "delta", name))
