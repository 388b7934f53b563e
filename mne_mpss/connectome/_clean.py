"""From MNE's objects to cleaned pieces of ongoing activity."""

from dataclasses import dataclass

import mne
import numpy as np

from ..links import distinct_epochs
from ..prepare import (
    Fields,
    History,
    Rank,
    attach,
    band_limited,
    blink_gains,
    history_of,
    leave_out,
    prepare,
    step,
)
from ..stats import conditions, cut, find_heart, outlier_weights
from ._artefacts import Cleaning, project_out, remove_responses
from ._sensors import find_lagging
from ._spectra import taper

_PIECE_SECONDS = 2.0
_FEWEST_PIECES = 10  # with fewer, random signs can hardly give a p-value below 0.01
_LEAST_RANK = 10


@dataclass(frozen=True, eq=False)
class Cleaned:
    """Pieces (piece, r, time), with what :class:`Signals` says of them, and the fields (r, ...)."""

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
) -> Cleaned:
    """Resample, whiten and cut up the epochs, and remove what would pass for a link."""
    history, epochs = history_of(epochs.info), band_limited(epochs, whole, *window)
    step(history, "For the connectome, the data were limited to {:.3g}-{:.3g} Hz.".format(*whole))
    attach(history, epochs.info)
    check_enough(len(epochs) * per_epoch)
    recording, whitening = prepare(
        epochs,
        forward,
        noise_cov,
        rank=rank,
        remove_artefacts=remove_artefacts,
        undo_delays=undo_delays,
        for_nodes=True,
        without_traces=True,
    )
    codes, metadata, sfreq = epochs.events[:, 2], _numeric_columns(epochs), recording.sfreq
    del epochs
    distinct, fields = distinct_epochs(recording.data), recording.fields
    assert fields is not None
    data = cut(recording.data[distinct], recording.data.shape[2] // per_epoch)
    del recording
    _check_rank(data.shape[1], len(whitening.ch_names))

    gains, rate, n_patterns = np.ones(data[:, 0].shape), 0.0, 0
    if remove_artefacts:
        # The heart comes first, or each of its beats might be taken for a blink.
        patterns, rate = find_heart(data * outlier_weights(data)[:, np.newaxis, np.newaxis], sfreq)
        data, fields = project_out(patterns, data, fields)
        gains, n_patterns = blink_gains(data, sfreq, fields.eyeballs), patterns.shape[1]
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
    )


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
