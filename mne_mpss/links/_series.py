"""What the link tests are given: series, and what is known about them."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..stats import split_halves


@dataclass(frozen=True, eq=False)
class NodeSeries:
    """The series of K nodes, each in units of its own.

    Attributes
    ----------
    data : array, shape (epoch, K, time)
        The fitted window.
    sfreq : float
        In Hz.
    codes : array of int, shape (epoch,) | None
        Each epoch's event code.
    event_id : dict
        The names of those codes.
    stated_band : array, shape (2,) | None
        The high-pass and the low-pass in Hz, as the recording's header has them.
    """

    data: np.ndarray
    sfreq: float
    codes: np.ndarray | None = None
    event_id: dict[str, int] = field(default_factory=dict)
    stated_band: np.ndarray | None = None

    def pick_epochs(self, epochs: np.ndarray | slice) -> "NodeSeries":
        """Keep some of the epochs."""
        codes = None if self.codes is None else self.codes[epochs]
        return replace(self, data=self.data[epochs], codes=codes)

    def halves(self) -> list["NodeSeries"]:
        """Split as :func:`split_halves` does."""
        return [
            replace(self.pick_epochs(epochs), data=self.data[epochs][..., span])
            for epochs, span in split_halves(self.data.shape, self.codes)
        ]

    def epochs_named(self, name: str) -> np.ndarray:
        """Return the epochs of a condition: those whose name has all of its ``/`` tags."""
        if self.codes is None:
            raise ValueError(
                "This result has no events, as it was saved by mne-mpss 0.1 or fitted to an "
                "average. Refit it to Epochs that hold the conditions, with apply_mpss."
            )
        return epochs_named(name, self.codes, self.event_id)


@dataclass(frozen=True, eq=False)
class Half:
    """The nodes that were found in one half of a recording alone.

    Attributes
    ----------
    series : NodeSeries
        Their series, in that half.
    same : array of bool, shape (node, half's node)
        Which of them is which node of the whole recording.
    """

    series: NodeSeries
    same: np.ndarray


def epochs_named(name: str, codes: np.ndarray, event_id: dict[str, int]) -> np.ndarray:
    """Return the epochs whose event's name has all of this name's ``/`` tags."""
    if not isinstance(name, str):
        raise TypeError(f"A condition is a name from the epochs' event_id, got {name!r}.")
    tags = set(name.split("/"))
    matching = [code for key, code in event_id.items() if tags <= set(key.split("/"))]
    if not matching:
        raise ValueError(
            f"There is no condition {name!r}. The epochs have {', '.join(map(repr, event_id))}."
        )
    epochs = np.flatnonzero(np.isin(codes, matching))
    if not len(epochs):
        raise ValueError(f"No epoch of condition {name!r} is left. See epochs.drop_log.")
    return epochs
