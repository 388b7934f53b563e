"""The result of a cluster test of source estimates."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import mne
import numpy as np

from .._utils.plots import viz
from ..head import Cortex, region_names, vertex_names
from ..links import Columns, PairTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResponseEffect(PairTable):
    """How two sets of source estimates differ, as :func:`compare_responses` returns.

    A significant cluster shows that they differ. It does not show that they do at each of its
    points, so its onset and its borders are no findings. ``to_data_frame`` and ``to_csv`` have a
    row for each cluster, with its largest effect and the interval there.

    Attributes
    ----------
    effect : mne.SourceEstimate
        The mean of a minus that of b, in the unit of the estimates.
    interval : array, shape (source, time, 2)
        Its confidence interval at 1 - ``alpha``, which is not corrected.
    t_value : array, shape (source, time)
        The paired t, or Welch's.
    p_value : array, shape (source, time)
        That of the point's cluster, two-sided and corrected; 1 outside of any.
    cluster : array of int, shape (source, time)
        The point's cluster, counted from the smallest p-value; -1 outside of any. Between groups,
        a cluster may hold effects of both signs.
    threshold : float
        The size of t from which a point joined a cluster.
    alpha : float
        The family-wise error rate.
    """

    effect: mne.SourceEstimate
    interval: np.ndarray
    t_value: np.ndarray
    p_value: np.ndarray
    cluster: np.ndarray
    threshold: float
    alpha: float
    _cortex: Cortex

    _shown: ClassVar = {
        "tmin": ("from (s)", "{:.3f}"),
        "tmax": ("to (s)", "{:.3f}"),
        "n_sources": ("sources", "{}"),
        "peak_time": ("peak (s)", "{:.3f}"),
        "peak_region": ("in", "{}"),
        "peak_vertex": ("at", "{}"),
        "effect": ("effect", "{:+.3g}"),
        "p_value": ("p", "{:.2g}"),
    }

    @property
    def significant(self) -> np.ndarray:
        """Whether the point lies in a significant cluster, shape (source, time)."""
        return self.p_value <= self.alpha

    def plot(self, times: list[float] | None = None, *, show: bool = True) -> "Figure":
        """Paint the effect on the cortex; see :func:`mne_mpss.viz.plot_response_effect`."""
        return viz().plot_response_effect(self, times, show=show)

    def _columns(self) -> Columns:
        import pandas as pd

        source, time = np.nonzero(self.cluster >= 0)
        points = pd.DataFrame({"source": source, "time": self.effect.times[time]})
        points["size"] = np.abs(self.effect.data[source, time])
        clusters = points.groupby(self.cluster[source, time])
        largest = clusters["size"].idxmax().to_numpy(int)
        peaks = source[largest], time[largest]
        regions = region_names(self._cortex, peaks[0])
        arrays = {
            "cluster": self.cluster[peaks],
            "p_value": self.p_value[peaks],
            "significant": self.significant[peaks],
            "tmin": clusters["time"].min(),
            "tmax": clusters["time"].max(),
            "n_sources": clusters["source"].nunique(),
            "peak_time": self.effect.times[peaks[1]],
            "peak_vertex": vertex_names(self._cortex, peaks[0]),
            **({} if regions is None else {"peak_region": regions}),
            "t_value": self.t_value[peaks],
            "effect": self.effect.data[peaks],
            "effect_low": self.interval[peaks][:, 0],
            "effect_high": self.interval[peaks][:, 1],
        }
        return {key: np.asarray(array).tolist() for key, array in arrays.items()}

    def _summary(self) -> str:
        count = len(np.unique(self.cluster[self.significant]))
        return (
            f"{count} of {self.cluster.max() + 1:,} clusters are significant at a "
            f"family-wise error of {self.alpha:g}"
        )


def response_cortex(result: ResponseEffect) -> Cortex:
    """Return the cortex that an effect lies on."""
    return result._cortex
