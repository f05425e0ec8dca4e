"""The limit that refuses work which would not fit in memory."""

import os

from aps_cli.errors import InputError

_DEFAULT_GB = 8.0
_GIGABYTES_PER_FLOAT = 8e-9


def check_memory(floats_by_remedy: dict[str, int]) -> None:
    """Refuse work that needs too much memory. Each key names what would shrink that part."""
    setting = os.environ.get("APS_MEMORY_GB", _DEFAULT_GB)
    try:
        limit = float(setting)
    except ValueError:
        raise InputError(f"APS_MEMORY_GB should be a number, not '{setting}'.") from None
    needed = _GIGABYTES_PER_FLOAT * sum(floats_by_remedy.values())
    if not needed <= limit:
        remedy = max(floats_by_remedy, key=floats_by_remedy.__getitem__)
        raise InputError(
            f"This needs about {needed:,.1f} GB of memory, above the limit of {limit:g} GB. "
            f"Lower {remedy}, or raise the limit with the environment variable APS_MEMORY_GB."
        )
