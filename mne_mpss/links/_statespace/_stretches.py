"""Cut series into short pieces, and leave out those that hold artefacts."""

from dataclasses import dataclass, replace

import numpy as np

from ...timeseries import cut, outlier_weights, without_evoked

_PIECE_LENGTH = 64  # samples; an artefact then costs only a short piece of a long epoch


@dataclass(frozen=True, eq=False)
class Stretches:
    """Stretches of series, (piece, node, time), that are treated as independent."""

    values: np.ndarray
    free_share: float
    n_dropped: int

    def resample(self, rng: np.random.Generator) -> "Stretches":
        """Draw as many pieces again, with replacement."""
        return replace(
            self, values=self.values[rng.integers(len(self.values), size=len(self.values))]
        )

    def reversed(self) -> "Stretches":
        """Run time backwards."""
        return replace(self, values=self.values[:, :, ::-1])


def cut_stretches(series: np.ndarray, order: int) -> Stretches:
    """Cut epochs into pieces, and drop those whose power marks them as artefacts."""
    n_epochs, _, n_times = series.shape
    per_epoch = max(1, n_times // max(_PIECE_LENGTH, 8 * order))
    pieces = cut(without_evoked(series), n_times // per_epoch)
    keep = is_typical(pieces)
    free_share = 1 - 1 / n_epochs if n_epochs > 1 else 1.0
    return Stretches(pieces[keep], free_share, int(np.sum(~keep)))


def is_typical(pieces: np.ndarray) -> np.ndarray:
    """Mark the pieces whose power is under twice the median. The likelihood cannot weigh them."""
    return outlier_weights(np.diff(pieces)) > 0.75
