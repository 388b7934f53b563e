"""Refuse work that cannot fit in memory before it starts."""

from collections.abc import Iterable

import psutil

_ALWAYS_FITS = 50e6


def check_memory(n_bytes: float, what: str, cures: str | Iterable[str]) -> None:
    """Raise MemoryError if ``what`` needs more bytes than are free, and name the ``cures``."""
    if n_bytes < _ALWAYS_FITS:
        return
    free = available_bytes()
    if n_bytes > free:
        advice = cures if isinstance(cures, str) else "; or ".join(cures)
        raise MemoryError(
            f"{what[:1].upper()}{what[1:]} needs about {n_bytes / 1e9:,.1f} GB of memory, but "
            f"only {free / 1e9:,.1f} GB is available. To shrink it: {advice.rstrip('.')}."
        )


def available_bytes() -> float:
    """Return the machine's free memory, of which a container may get less."""
    return float(psutil.virtual_memory().available)
