"""Checks of arguments and of memory, which every layer shares."""

import importlib
from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from types import ModuleType
from typing import TypeAlias

import numpy as np
import psutil
from numpy.typing import ArrayLike

Verbose: TypeAlias = bool | str | int | None
Seed: TypeAlias = int | np.random.Generator | None

_ALWAYS_FITS = 50e6


def check_option(name: str, value: object, allowed: Collection[str]) -> None:
    """Raise unless ``value`` is one of the ``allowed`` strings."""
    if not (isinstance(value, str) and value in allowed):
        choices = ", ".join(repr(choice) for choice in allowed)
        raise ValueError(f"{name} must be one of {choices}, got {value!r}.")


def check_count(name: str, value: object, minimum: int = 1) -> int:
    """Return ``value`` as an int, if it is a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    return int(value)


def check_number(
    name: str, value: object, low: float = -np.inf, high: float = np.inf, *, strict: bool = False
) -> float:
    """Return ``value`` as a finite float within the bounds, which ``strict`` excludes."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    number = float(value)
    inside = low < number < high if strict else low <= number <= high
    if not (np.isfinite(number) and inside):
        above, below = ("above", "below") if strict else ("at least", "at most")
        bounds = [(above, low), (below, high)]
        rule = "".join(f" and {word} {bound:g}" for word, bound in bounds if np.isfinite(bound))
        raise ValueError(f"{name} must be finite{rule}, got {value}.")
    return number


def import_extra(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import an optional dependency, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module
        raise ImportError(f"{purpose} needs {package}: run `pip install {package}`.") from error


def listing(items: Sequence | np.ndarray, limit: int = 6) -> str:
    """Return the first few items as text for a message."""
    shown = ", ".join(repr(item) for item in np.asarray(items)[:limit].tolist()) or "none"
    return f"{shown} and {len(items) - limit} more" if len(items) > limit else shown


def check_finite(samples: np.ndarray, names: list[str], what: str) -> None:
    """Raise if ``samples`` (epoch, channel, time) holds a NaN or an infinity."""
    broken = ~np.isfinite(samples).all(axis=2)
    if broken.any():
        channels = [names[index] for index in np.flatnonzero(broken.any(axis=0))]
        epochs = np.flatnonzero(broken.any(axis=1)).tolist()
        raise ValueError(
            f"The {what} hold non-finite values (NaN or infinity) in channels {listing(channels)} "
            f"of epochs {listing(epochs)}. Add the channels to info['bads'], or drop the epochs. "
            "In a Raw, mark the spans as BAD_, as mne.preprocessing.annotate_nan does."
        )


def as_real(name: str, values: ArrayLike) -> np.ndarray:
    """Return ``values`` in double precision, if they are real numbers."""
    is_mne_object = hasattr(values, "info")
    if is_mne_object or np.asarray(values).dtype.kind not in "fiub":
        kind = getattr(values, "dtype", type(values).__name__)
        hint = " For MNE objects, call apply_mpss." if is_mne_object else ""
        raise TypeError(f"{name} must be an array of real numbers, got {kind}.{hint}")
    if np.ma.is_masked(values):
        raise TypeError(f"{name} is a masked array. Mark missing samples with `observed` instead.")
    # Dask delivers unaligned arrays, which NumPy multiplies slowly and with other rounding.
    return np.require(values, float, ["ALIGNED", "ENSUREARRAY"])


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
    """Return the free memory within this process's limit. A container may get less."""
    free, process = psutil.virtual_memory().available, psutil.Process()
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, limit - process.memory_info().vms)
    return float(free)
