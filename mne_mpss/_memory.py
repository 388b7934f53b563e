"""Refuse work that cannot fit in memory before it starts."""

from collections.abc import Iterable
from pathlib import Path

import psutil

# Containers and cluster schedulers cap memory below what the machine reports.
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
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
    """Return how much more memory this process can use."""
    free = float(psutil.virtual_memory().available)
    used = psutil.Process().memory_info().rss
    return max(0.0, min([free, *(limit - used for limit in _cgroup_limits())]))


def _cgroup_limits() -> list[int]:
    limits = []
    for line in _read(_OWN_CGROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            limit = _read(_CGROUP_ROOT / controllers / folder / name).strip()
            if limit.isdigit():
                limits.append(int(limit))
    return limits


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
