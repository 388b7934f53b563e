"""Choose the samples to fit, and check that they can carry the order."""

import numpy as np

from .._checks import check_number


def find_window(times: np.ndarray, sfreq: float, tmin: float | None, tmax: float | None) -> slice:
    """Return the samples from the one nearest ``tmin`` to the one nearest ``tmax``."""
    tmin = times[0] if tmin is None else check_number("tmin", tmin)
    tmax = times[-1] if tmax is None else check_number("tmax", tmax)
    first, last = (_nearest_sample(time, times[0], sfreq) for time in (tmin, tmax))
    # One sample of slack: epochs cut "to 1 s" end a sample before it.
    if min(first, last) < -1 or max(first, last) > len(times):
        raise ValueError(
            f"The window from tmin={tmin:g} to tmax={tmax:g} reaches outside the data, which span "
            f"{times[0]:g} to {times[-1]:g} s. Give times within that span, in seconds."
        )
    if tmin > tmax:
        raise ValueError(f"tmin ({tmin:g}) must be less than tmax ({tmax:g}).")
    return slice(max(first, 0), min(last + 1, len(times)))


def _nearest_sample(time: float, start: float, sfreq: float) -> int:
    # Counting from time zero breaks ties as MNE's crop does.
    first = round(start * sfreq)
    shift = round(start * sfreq - first, 3)
    return round(time * sfreq - shift) - first


def check_length(n_times: int, order: int | None) -> None:
    """Raise unless a window of ``n_times`` samples can carry the order."""
    needed = (order or 1) + 2
    if n_times < needed:
        raise ValueError(
            f"Too few samples: the window has {n_times}, and order {order or 1} needs at least "
            f"{needed}. Widen the window (tmin, tmax), use longer epochs or lower the order."
        )
