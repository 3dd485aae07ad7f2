"""Loading CoolProp, late and, where the process is ours, quickly."""

import os
from functools import cache
from typing import Any

_NO_TABLES = "COOLPROP_DISABLE_SUPERANCILLARIES_ENTIRELY"


def skip_saturation_tables() -> None:
    """They take nine tenths of the loading time, and a gas has no use for them.

    This holds for the whole process, so only the command does it, and never a notebook's import.
    """
    os.environ.setdefault(_NO_TABLES, "1")


@cache
def coolprop() -> Any:
    if _NO_TABLES not in os.environ:
        from CoolProp import CoolProp

        return CoolProp
    # It announces the setting on standard output, which must hold nothing but results.
    output = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
            from CoolProp import CoolProp
    finally:
        os.dup2(output, 1)
        os.close(output)
    return CoolProp
