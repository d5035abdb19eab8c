"""Makes the process's two allocators hand memory back. It must come before Polars is loaded."""

import ctypes
import os
from contextlib import suppress

_M_ARENA_MAX = -8  # glibc's name and number for the option.


def limit_allocators() -> None:
    """Each would keep freed pages apart for up to eight threads a core, which cost a busy worker 250 MB."""
    arenas = max(os.cpu_count() or 1, 2)
    os.environ.setdefault("_RJEM_MALLOC_CONF", f"muzzy_decay_ms:0,narenas:{arenas}")
    if "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError, OSError):  # Another C library.
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, arenas)
