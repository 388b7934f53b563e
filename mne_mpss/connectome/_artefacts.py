"""Remove what has an arrow of time but is no link: heartbeats, blinks and evoked responses.

The sign-flip test needs every weight here to treat both directions of time alike.
"""

from dataclasses import dataclass

import numpy as np

from ..prepare import Fields


@dataclass(frozen=True)
class Cleaning:
    """What was faded or set aside.

    Attributes
    ----------
    seconds : float
        The length of the data that were read.
    remove_artefacts : bool
        Whether blinks, a heartbeat and channels out of phase were looked for.
    blink_share : float
        The share of that time that was faded out around blinks and other eye movements.
    loud_share : float
        The share of the pieces that were down-weighted as high-amplitude outliers.
    heart_rate : float
        In beats per minute, or 0 if no heartbeat was found.
    n_heart_patterns : int
        How many of its patterns were projected out.
    delay : float
        The longest delay between channels that was undone, in seconds.
    lagging_channels : list of str
        The channels that were set aside for being out of phase with the others.
    undo_delays : bool
        Whether delays between channels were looked for.
    """

    seconds: float
    remove_artefacts: bool
    blink_share: float
    loud_share: float
    heart_rate: float
    n_heart_patterns: int
    delay: float
    lagging_channels: list[str]
    undo_delays: bool = True

    def describe(self) -> list[str]:
        """Say how much was faded, down-weighted or projected out."""
        faded = ""
        if self.remove_artefacts:
            faded = f"{self.blink_share:.0%} were faded out around blinks and eye movements, and "
        done = [
            f"Of {self.seconds:.0f} s, {faded}{self.loud_share:.0%} were "
            "down-weighted as high-amplitude outliers."
        ]
        if self.n_heart_patterns:
            done.append(
                f"A heartbeat of {self.heart_rate:.0f} per minute was projected out "
                f"({self.n_heart_patterns} of its patterns)."
            )
        return done


def project_out(
    patterns: np.ndarray, data: np.ndarray, fields: Fields
) -> tuple[np.ndarray, Fields]:
    """Return data and fields in the directions that are orthogonal to ``patterns`` (r, k)."""
    if not patterns.size:
        return data, fields
    kept = np.linalg.svd(patterns)[0][:, patterns.shape[1] :].T
    return kept @ data, fields.through(kept)


def remove_responses(data: np.ndarray, gains: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Take each group's mean out of (piece, r, time) in place, and return which pieces to keep.

    The data have been multiplied by ``gains`` (piece, time). Residuals about a mean depend on each
    other, which makes p-values too small. A Householder reflection gathers the mean in one piece,
    which is dropped, and leaves the others independent (Theil 1965).
    """
    is_kept = np.ones(len(data), bool)
    for members in groups:
        if len(members) < 2:
            continue
        shares = gains[members] / np.linalg.norm(gains[members], axis=0).clip(1e-12)
        # A part of the dropped piece goes into all others, so it is the quietest whole one.
        powers = [np.vdot(data[member], data[member]) for member in members]
        spent = np.lexsort([powers, -gains[members].mean(axis=1)])[0]
        total = data[members[spent]].copy()
        for member, share in zip(members, shares, strict=True):
            total += share * data[member]
        for member, share in zip(members, shares, strict=True):
            data[member] -= share / (1 + shares[spent]) * total
        is_kept[members[spent]] = False
    return is_kept
