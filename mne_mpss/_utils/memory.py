"""Refuse work that cannot fit in memory before it starts."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import psutil

# Containers and cluster schedulers cap memory below what the machine reports.
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
# By controller, for versions 2 and 1: the limit, the use, and the prefix of totals in memory.stat.
_CGROUP_NAMES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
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
    return max(0.0, min([free, *_cgroup_rooms()]))


def _cgroup_rooms() -> Iterator[int]:
    """Yield what is left under each limit, after all the processes that share it."""
    for line in _read(_OWN_CGROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in _CGROUP_NAMES:
            continue
        limit_name, usage_name, prefix = _CGROUP_NAMES[controllers]
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = _CGROUP_ROOT / controllers / level
            if (limit := _read(folder / limit_name).strip()).isdigit():
                yield int(limit) - _used(folder, usage_name, prefix)


def _used(folder: Path, usage_name: str, prefix: str) -> int:
    usage = _read(folder / usage_name).strip()
    if not usage.isdigit():
        return psutil.Process().memory_info().rss
    # Files that were read count as used, but the kernel drops them before it kills anything.
    stats = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
    cached = sum(int(stats.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
    return max(int(usage) - cached, 0)


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
