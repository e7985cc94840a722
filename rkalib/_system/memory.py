"""The memory limit, checked before anything large is allocated."""

import contextlib
import math
import os

GIB = 2**30
DEFAULT_GIB = 8
KEPT_SHARE = 1 / 16  # of the limit: what an Analysis may keep of its earlier relaxations


def limit() -> float:
    """Return the bytes that one call may use: ``RKALIB_MEMORY_GIB``, else 8 GiB or all there is."""
    if setting := os.environ.get("RKALIB_MEMORY_GIB"):
        with contextlib.suppress(ValueError):
            if 0 < float(setting) < math.inf:
                return float(setting) * GIB
        raise ValueError(f"RKALIB_MEMORY_GIB is {setting!r}. Set it to a positive number of GiB.")
    with contextlib.suppress(AttributeError, ValueError):  # Windows has no sysconf
        return min(DEFAULT_GIB * GIB, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return DEFAULT_GIB * GIB


def require(floats: float, job: str, remedy: str = "") -> None:
    """Refuse `job` if its `floats` 8-byte numbers pass the limit. `remedy` is a sentence."""
    if 8 * floats > limit():
        need = 8 * floats / GIB
        size = f"{need:,.0f}" if need >= 100 else f"{need:.3g}"
        raise ValueError(
            f"{job} would need about {size} GiB of memory, and the limit is "
            f"{limit() / GIB:.3g} GiB (RKALIB_MEMORY_GIB sets it). {remedy}".rstrip()
        )
