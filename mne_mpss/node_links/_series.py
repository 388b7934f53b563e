"""What the link tests are given, and the part of it that they may use."""

from dataclasses import dataclass, field, replace

import numpy as np
from mne.utils import logger
from scipy import fft

from .._utils.messages import warn
from ..stats._pieces import FEW_EPOCHS, conditions, split_halves

_TOLERATED_OVERLAP = 0.25  # of an epoch; this much leaves the epochs as good as independent
_SAME = 0.999  # the correlation that only shared samples reach; a narrow rhythm can come close
_N_NEIGHBOURS = 3  # the last epochs kept, among which an overlap is looked for
_CLEAR_MEAN = 3.0  # times the power that a mean has by chance
_CLEAR_VARIATION = 1.5  # times the variance that the same waveform finds at other times
_N_DERIVATIVES = 2  # of a response's waveform, which let its latency and width vary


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


def distinct_epochs(data: np.ndarray) -> np.ndarray:
    """Return the epochs (of epoch, series, time) that neither repeat nor overlap an earlier one.

    The samples tell, since event times are lost when epochs are joined or made from arrays.
    """
    n_epochs, _, n_times = data.shape
    steps = np.diff(data[:, :8], n=2 if n_times > 8 else 1)
    if n_epochs == 1 or steps[0].size < 24:
        return np.arange(n_epochs)
    # A shared response would make all epochs alike, so what most have in common is judged apart.
    own = steps - np.median(steps, axis=0) if n_epochs >= FEW_EPOCHS else steps
    flat = own.reshape(n_epochs, -1)
    flat = flat[:, :2000] / np.linalg.norm(flat[:, :2000], axis=1, keepdims=True).clip(1e-300)
    repeats = flat @ flat.T > 1 - 1e-6
    steps /= steps.std(axis=(0, 2), keepdims=True).clip(1e-300)
    kept: list[int] = []
    for epoch in range(n_epochs):
        near = steps[kept[-_N_NEIGHBOURS:]]
        if not (repeats[epoch, kept].any() or _overlaps(steps[epoch], near)):
            kept.append(epoch)
    if len(kept) < n_epochs:
        warn(
            f"{n_epochs - len(kept)} of the {n_epochs} epochs overlap or repeat others, which "
            "would make p-values too small, so the link tests leave them out. Cut epochs without "
            "overlap."
        )
    return np.array(kept)


def _overlaps(epoch: np.ndarray, others: np.ndarray) -> bool:
    """Tell whether the start of ``epoch`` (series, time) is the end of one of ``others``."""
    n_times = epoch.shape[1]
    shifts = np.arange(1, min(int((1 - _TOLERATED_OVERLAP) * n_times), n_times - 6))
    if not len(others) or not len(shifts):
        return False
    size = fft.next_fast_len(2 * n_times)
    products = fft.irfft(np.sum(fft.rfft(others, size) * fft.rfft(epoch, size).conj(), 1), size)
    heads = np.cumsum(np.sum(epoch**2, axis=0))[n_times - 1 - shifts]
    tails = np.cumsum(np.sum(others**2, axis=1)[:, ::-1], axis=1)[:, n_times - 1 - shifts]
    sizes = np.sqrt(heads * tails)
    return bool(np.any((products[:, shifts] > _SAME * sizes) & (sizes > 1e-6 * sizes.max())))


def without_responses(data: np.ndarray, codes: np.ndarray | None) -> np.ndarray:
    """Remove each event code's mean, and its changes of size and latency between epochs.

    A response that varies together in two nodes would pass for a link from the earlier to the
    later. Codes with few epochs are left to :func:`cut_pieces`.
    """
    data, n_varying = data.astype(float), 0
    for members in conditions(codes, len(data)):
        if len(members) < FEW_EPOCHS:
            continue
        for node in range(data.shape[1]):
            rows = data[members, node]
            mean = rows.mean(axis=0)
            rows -= mean
            shapes = _varying_shapes(mean, rows)
            data[members, node] = rows - rows @ shapes @ shapes.T
            n_varying += bool(shapes.size)
    if n_varying:
        logger.info(f"    Removed the variation in size and latency of {n_varying} responses")
    return data


def _varying_shapes(mean: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return orthonormal waveforms (time, k) along which ``rows`` vary because of the response."""
    n_epochs, n_times = rows.shape
    power = np.mean(np.abs(fft.rfft(rows - rows.mean(axis=1, keepdims=True))) ** 2, axis=0)
    spectrum, chance = fft.rfft(mean - mean.mean()), power / n_epochs
    if np.sum(np.abs(spectrum) ** 2) < _CLEAR_MEAN * chance.sum():
        return np.zeros((n_times, 0))
    spectrum *= (1 - chance / (np.abs(spectrum) ** 2).clip(1e-300)).clip(0)
    waves = [fft.irfft(spectrum, n_times)]
    for _ in range(_N_DERIVATIVES):
        waves.append(np.gradient(waves[-1]))
    shapes = np.linalg.qr(np.transpose(waves))[0]
    found = fft.irfft(fft.rfft(rows)[:, np.newaxis] * fft.rfft(shapes.T).conj(), n_times)
    variances = np.mean(found**2, axis=0)
    needed = _CLEAR_VARIATION * np.exp(np.sqrt(8 / n_epochs))
    varies = variances[:, 0] > needed * np.quantile(variances, 0.25, axis=1)
    return shapes if varies.any() else shapes[:, :0]
