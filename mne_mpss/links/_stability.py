"""Whether links come back among the nodes that were found in each half of a recording."""

from collections.abc import Sequence

import mne
import numpy as np

from ._find import find_links
from ._series import Half
from ._table import Links


def recurring(links: Links, halves: Sequence[Half], order: int) -> np.ndarray | None:
    """Mark the significant links (target, source) that every half has; None if that is unknown.

    A half is asked about links that are already named, so its p-values are not corrected.
    """
    if not halves:
        return None
    stable = links.significant.copy()
    for half in halves:
        if not stable.any():
            break
        size = half.same.shape[1]
        try:
            with mne.use_log_level("error"):
                again = find_links(
                    half.series,
                    order,
                    [""] * size,
                    np.ones(size),
                    alpha=links.alpha,
                    min_effect=links.min_effect,
                )
        except ValueError:  # the whole can be enough for a test where its halves are not
            return None
        stable &= half.same @ ((again.p_value < links.alpha) & (again.reason == "")) @ half.same.T
    return stable
