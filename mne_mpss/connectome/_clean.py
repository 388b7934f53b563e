"""From MNE's objects to cleaned pieces of ongoing activity.

Remove what has an arrow of time but is no link: heartbeats, blinks and evoked responses.

The sign-flip test needs every weight here to treat both directions of time alike.

Find single sensors that lag or lead their own signal, as a poor contact does.

A sensor's own noise has a variance in the read-out and makes no flow. A filtered copy of the
brain's signal does. It shows as an imaginary coherency (Nolte et al. 2004) between the sensor's
signal and the part of it that the other sensors do not predict.
"""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import fft

from ..node_links._series import distinct_epochs
from ..prepare._arguments import Rank
from ..prepare._artefacts import blink_gains, find_heart
from ..prepare._history import History, attach, history_of, leave_out, step
from ..prepare._prepare import prepare
from ..prepare._resample import band_limited
from ..prepare._whitened import Fields
from ..stats._pieces import conditions, cut, outlier_weights
from ._bands import taper

_N_BANDS = 6
_OUTLYING = 15.0  # times the median sensor's deviance

_PIECE_SECONDS = 2.0
_FEWEST_PIECES = 10  # with fewer, random signs can hardly give a p-value below 0.01
_LEAST_RANK = 10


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


def find_lagging(data: np.ndarray, patterns: np.ndarray) -> list[int]:
    """Return which sensors of ``patterns`` (r, sensor) are out of phase in (piece, r, time)."""
    spectra = fft.rfft(data.astype(np.float32) * taper(data.shape[2]))[..., 1:]
    n_bands = min(_N_BANDS, spectra.shape[2], spectra[:, 0].size // (3 * data.shape[1]))
    if not n_bands:
        return []
    blocks = (np.concatenate(band, axis=1) for band in np.array_split(spectra, n_bands, axis=2))
    cross = np.array([block @ block.conj().T for block in blocks], complex)
    cross += 1e-5 * np.trace(cross.mean(axis=0)) / data.shape[1] * np.eye(data.shape[1])
    found: list[int] = []
    while True:
        kept = np.linalg.svd(patterns[:, found])[0][:, len(found) :].T
        deviances = _deviances(kept @ cross @ kept.T, kept @ patterns)
        deviances[found] = 0
        if deviances.max() <= _OUTLYING * np.median(np.delete(deviances, found)):
            return found
        found.append(int(deviances.argmax()))


def _deviances(cross: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Sum each sensor's squared imaginary coherency over the bands of ``cross`` (band, r, r)."""
    signals, residuals = np.linalg.pinv(patterns, 1e-8).T, np.linalg.solve(cross.real, patterns)
    lagged = np.sum(residuals * (cross.imag @ signals), axis=1)
    powers = np.sum(signals * (cross.real @ signals), axis=1) * np.sum(patterns * residuals, axis=1)
    return np.sum(lagged**2 / np.where(powers > 0, powers, np.inf), axis=0)


@dataclass(frozen=True, eq=False)
class Cleaned:
    """Pieces (piece, r, time), with what :class:`Signals` says of them, and the fields (r, ...).

    ``whitener`` (r, M) takes the channels to those directions, once their ``delays`` (M,) are
    undone. ``gains`` (piece, time) are the weights by which the pieces were multiplied.
    """

    data: np.ndarray
    sfreq: float
    kept: np.ndarray
    epochs: np.ndarray
    codes: np.ndarray
    metadata: dict[str, np.ndarray | None]
    fields: Fields
    ch_names: list[str]
    cleaning: Cleaning
    history: History
    whitener: np.ndarray
    delays: np.ndarray | None
    gains: np.ndarray


def count_pieces(seconds: float, epoch_length: float | None) -> int:
    """Return into how many pieces an epoch of this length is cut."""
    return max(1, int(seconds / (epoch_length or _PIECE_SECONDS) + 0.05))


def check_enough(n_pieces: int, why: str = "") -> None:
    """Raise if there are too few pieces to test."""
    if n_pieces < _FEWEST_PIECES:
        raise ValueError(
            f"Too few epochs for a connectome: the test needs {_FEWEST_PIECES} epochs, or pieces "
            f"of {_PIECE_SECONDS:g} s, and there are {n_pieces}{why}. Use more epochs or a longer "
            "recording; a minute or more is best."
        )


def clean(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    *,
    whole: tuple[float, float],
    window: tuple[float | None, float | None],
    rank: Rank,
    per_epoch: int,
    remove_artefacts: bool,
    undo_delays: bool = True,
    for_timeline: bool = False,
) -> Cleaned:
    """Resample, whiten and cut up the epochs, and remove what would pass for a link.

    People blink at certain times of a trial, of which a fade would leave nothing. So for a timeline
    the eyes are projected out first, and only what then stands out from the mean is faded.
    """
    history, epochs = history_of(epochs.info), band_limited(epochs, whole, *window)
    purpose = "measures in windows" if for_timeline else "connectome"
    step(history, f"For the {purpose}, the data were limited to {whole[0]:.3g}-{whole[1]:.3g} Hz.")
    attach(history, epochs.info)
    check_enough(len(epochs) * per_epoch)
    recording, whitening = prepare(
        epochs,
        forward,
        noise_cov,
        rank=rank,
        remove_artefacts=remove_artefacts,
        undo_delays=undo_delays,
        hide_eyes_and_heart=for_timeline,
        for_nodes=True,
        without_traces=True,
    )
    codes, metadata, sfreq = epochs.events[:, 2], _numeric_columns(epochs), recording.sfreq
    del epochs
    distinct, fields = distinct_epochs(recording.data), recording.fields
    assert fields is not None
    data = cut(recording.data[distinct], recording.data.shape[2] // per_epoch)
    unprojected = fields.channels
    del recording
    _check_rank(data.shape[1], len(whitening.ch_names))

    gains, rate, n_patterns = np.ones(data[:, 0].shape), 0.0, 0
    if remove_artefacts:
        # The heart comes first, or each of its beats might be taken for a blink.
        patterns, rate = find_heart(data * outlier_weights(data)[:, np.newaxis, np.newaxis], sfreq)
        data, fields = project_out(patterns, data, fields)
        varying = data - data.mean(axis=0) if for_timeline else data
        gains, n_patterns = blink_gains(varying, sfreq, fields.eyeballs), patterns.shape[1]
        del varying
    blink_share = 1 - gains.mean()
    data *= gains[:, np.newaxis]
    weights = outlier_weights(data)
    data *= weights[:, np.newaxis, np.newaxis]
    gains *= (weights * data.any(axis=(1, 2)))[:, np.newaxis]
    lagging = find_lagging(data, fields.channels) if remove_artefacts else []
    data, fields = project_out(fields.channels[:, lagging], data, fields)

    groups = [
        members * per_epoch + place
        for members in conditions(codes[distinct], len(distinct))
        for place in range(per_epoch)
    ]
    is_kept = remove_responses(data, gains, groups) & gains.any(axis=1)
    check_enough(
        int(is_kept.sum()),
        ", less those with a repeat or a blink throughout, and one for each condition's mean",
    )
    cleaning = Cleaning(
        seconds=gains.size / sfreq,
        remove_artefacts=remove_artefacts,
        blink_share=float(blink_share),
        loud_share=float(np.mean(weights < 1)),
        heart_rate=rate,
        n_heart_patterns=n_patterns,
        delay=0.0 if whitening.delays is None else float(np.ptp(whitening.delays)),
        lagging_channels=[whitening.ch_names[sensor] for sensor in lagging],
        undo_delays=undo_delays,
    )
    history = whitening.history
    leave_out(history, cleaning.lagging_channels, "out of phase with the others")
    history.lost_positions |= {whitening.ch_names[k]: whitening.positions[k] for k in lagging}
    for sentence in (*cleaning.describe(), "Each condition's mean was removed."):
        step(history, sentence)
    kept = np.mean((gains * taper(len(gains[0]))) ** 2, axis=1)
    origins = np.repeat(distinct, per_epoch)
    return Cleaned(
        data[is_kept],
        sfreq,
        kept[is_kept],
        origins[is_kept],
        codes,
        metadata,
        fields,
        whitening.ch_names,
        cleaning,
        history,
        _whitener(fields.channels, unprojected, whitening.matrix),
        whitening.delays,
        gains[is_kept],
    )


def _whitener(cleaned: np.ndarray, whitened: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Extend ``matrix`` by the map that took the channels' fields from whitened to cleaned."""
    return cleaned @ np.linalg.pinv(whitened) @ matrix


def _check_rank(rank: int, n_channels: int) -> None:
    if rank < _LEAST_RANK:
        raise ValueError(
            f"The data have rank {rank}, from {n_channels} channels: too few to tell regions "
            "apart. A connectome needs about 19 channels or more, with no more than a few "
            "components or channels removed."
        )


def _numeric_columns(epochs: mne.BaseEpochs) -> dict[str, np.ndarray | None]:
    columns = {} if epochs.metadata is None else dict(epochs.metadata.items())
    return {
        str(name): column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "biuf" else None
        for name, column in columns.items()
    }
