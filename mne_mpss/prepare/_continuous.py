"""Cut the good spans of a continuous recording into the equal epochs that a fit needs."""

import mne
import numpy as np
from mne.utils import logger

from ._spans import Span
from ._window import check_length

# In seconds. The first resolves rhythms to half a hertz; the others fit between many bad spans.
EPOCH_LENGTHS = (2.0, 1.0, 0.5)
# A length is taken if it keeps this share of the samples that the best one keeps.
_ENOUGH_KEPT = 0.8
# At low sampling rates epochs are made longer, so that most samples have a full past.
_SAMPLES_PER_LAG = 4
_TYPICAL_ORDER = 5


def cut_raw(
    raw: mne.io.BaseRaw, spans: list[Span], length: float | None, order: int | None, what: str
) -> mne.Epochs:
    """Return epochs of ``length`` seconds that do not overlap, and that read from ``raw``."""
    sfreq, order = raw.info["sfreq"], order or _TYPICAL_ORDER
    good = [span for span in spans if span.is_good]
    sizes = np.array([span.stop - span.start for span in good], int)
    n_times = _choose_length(sizes, sfreq, order) if length is None else round(length * sfreq)
    if length is not None and n_times < order + 2:
        raise ValueError(
            f"epoch_length={length:g} s holds {n_times} samples, too few for order {order}. Use "
            f"at least {(order + 2) / sfreq:g} s, or lower the order."
        )
    total = spans[-1].stop - spans[0].start
    check_length(total, order)
    starts = [at for span in good for at in range(span.start, span.stop - n_times + 1, n_times)]
    if not starts:
        raise ValueError(
            f"The {what} have no good span of {n_times / sfreq:g} s: BAD_ annotations cover "
            f"{(total - sizes.sum()) / sfreq:g} of {total / sfreq:g} s, and the longest span "
            f"between them and the joins is {sizes.max(initial=0) / sfreq:g} s. Check "
            "raw.annotations, tmin and tmax, or lower epoch_length, which is in seconds."
        )
    logger.info(
        f"    Cut the {what} into {len(starts)} epochs of {n_times / sfreq:g} s: "
        f"{len(starts) * n_times / sfreq:g} of {total / sfreq:g} s, of which "
        f"{(total - sizes.sum()) / sfreq:g} s are marked BAD_"
    )
    events = np.array([[raw.first_samp + start, 0, 1] for start in starts])
    epochs = mne.Epochs(
        raw,
        events,
        tmin=0,
        tmax=(n_times - 1) / sfreq,
        baseline=None,
        proj=False,
        reject_by_annotation=False,
        verbose="error",
    )
    return epochs.set_annotations(None)


def _choose_length(sizes: np.ndarray, sfreq: float, order: int) -> int:
    least = _SAMPLES_PER_LAG * order
    lengths = np.maximum(np.round(np.multiply(EPOCH_LENGTHS, sfreq)).astype(int), least)
    kept = (sizes[:, np.newaxis] // lengths * lengths).sum(axis=0)
    return int(lengths[np.argmax(kept >= _ENOUGH_KEPT * kept.max()) if kept.any() else -1])
