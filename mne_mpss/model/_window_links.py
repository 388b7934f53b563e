"""The result of testing links in sliding windows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._utils.plots import viz
from ..links import Links, PairTable, undirected_and_untested

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_COLUMNS = ("significant", "coupled", "p_value", "q_value", "effect", "lag_ms", "sign", "reason")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SlidingLinks(PairTable):
    """When each link is present, as :meth:`SlidingConnectivity.find_links` returns.

    Entry ``[w, i, j]`` is about the effect of node j on node i in window w. Printing gives a row
    for each run of windows in which a link is significant, or a pair is coupled with no direction.
    A window can show a link that fills only a part of it, so the ends of a run are uncertain by
    half a window. They tend to lie early, as a window's first samples serve only as the past.

    Attributes
    ----------
    windows : tuple of Links
        The tests in each window, at ``alpha`` divided by the number of windows.
    times : array, shape (window,)
        The windows' centres in seconds.
    duration : float
        The length of a window in seconds.
    alpha : float
        The false discovery rate over all windows and pairs.
    """

    windows: tuple[Links, ...]
    times: np.ndarray
    duration: float
    alpha: float

    @property
    def names(self) -> list[str]:
        """A name per node."""
        return list(self.windows[0].names)

    @property
    def significant(self) -> np.ndarray:
        """Whether the link is present, shape (window, target, source)."""
        return self._stack("significant")

    @property
    def coupled(self) -> np.ndarray:
        """Whether the pair has any lagged relation, symmetric, shape (window, node, node)."""
        return self._stack("coupled")

    @property
    def undirected(self) -> np.ndarray:
        """The coupled pairs with no significant link either way, shape (window, node, node)."""
        return self._stack("undirected")

    @property
    def p_value(self) -> np.ndarray:
        """Uncorrected, as in :class:`Links`, shape (window, target, source)."""
        return self._stack("p_value")

    @property
    def q_value(self) -> np.ndarray:
        """The p-values corrected for all pairs and windows, shape (window, target, source)."""
        return np.minimum(len(self.windows) * self._stack("q_value"), 1)

    @property
    def reason(self) -> np.ndarray:
        """Why a pair with a low p-value is no link, shape (window, target, source)."""
        return self._stack("reason")

    @property
    def effect(self) -> np.ndarray:
        """The deviance per sample that the link explains, shape (window, target, source)."""
        return self._stack("effect")

    @property
    def lag_ms(self) -> np.ndarray:
        """The delay of the link's dominant coefficient in ms, shape (window, target, source)."""
        return self._stack("lag_ms")

    @property
    def sign(self) -> np.ndarray:
        """That coefficient's sign, shape (window, target, source)."""
        return self._stack("sign")

    def plot(self, *, show: bool = True) -> "Figure":
        """Draw when each link is present.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The picture of :func:`mne_mpss.viz.plot_sliding_links`.
        """
        return viz().plot_sliding_links(self, show=show)

    def to_data_frame(self) -> "DataFrame":
        """Return a row per directed pair and window, each pair's windows in order of time.

        Returns
        -------
        table : pandas.DataFrame
            With columns ``source``, ``target`` and ``time`` (the window's centre in seconds), and
            one for each array of the result.
        """
        return super().to_data_frame()

    def _stack(self, key: str) -> np.ndarray:
        return np.stack([getattr(links, key) for links in self.windows])

    def _columns(self) -> dict[str, list[object]]:
        names = self.names
        distinct = ~np.eye(len(names), dtype=bool)[..., np.newaxis]
        sources, targets, windows = np.nonzero(distinct.repeat(len(self.times), axis=2))
        keys: dict[str, list[object]] = {
            "source": [names[node] for node in sources],
            "target": [names[node] for node in targets],
            "time": self.times[windows].tolist(),
        }
        cells = (windows, targets, sources)
        return keys | {key: getattr(self, key)[cells].tolist() for key in _COLUMNS}

    def _summary(self) -> str:
        significant, n_nodes = self.significant.any(axis=0), len(self.names)
        text = (
            f"{significant.sum()} of {n_nodes * (n_nodes - 1)} directed pairs significant in some "
            f"of {len(self.times)} windows of {1e3 * self.duration:.4g} ms (FDR {self.alpha:g} "
            "over all)"
        )
        undirected = np.asarray(self.coupled.any(axis=0) & ~(significant | significant.T))
        tested = np.asarray(self._stack("tested").all(axis=0))
        return text + undirected_and_untested(undirected, tested)

    def _cells(self) -> list[list[str]]:
        names, effect, lag_ms, rows = self.names, self.effect, self.lag_ms, []
        for present, is_directed in ((self.significant, True), (np.tril(self.undirected), False)):
            for first, last, target, source in _runs(present):
                peak = (first + effect[first : last + 1, target, source].argmax(), target, source)
                span = [f"{self.times[window]:z.3f}" for window in (first, last)]
                strongest = [f"{lag_ms[peak]:.3g}", f"{effect[peak]:.4f}"]
                what = strongest if is_directed else ["coupled, no direction", ""]
                rows.append([names[source], names[target], *span, *what])
        header = ["source", "target", "first centre (s)", "last (s)", "lag (ms)", "largest effect"]
        return [header, *rows]


def _runs(present: np.ndarray) -> list[list[int]]:
    """List the first and last window, target and source of each run of windows, earliest first."""
    steps = np.diff(present.transpose(1, 2, 0).astype(int), prepend=0, append=0)
    starts, stops = np.argwhere(steps > 0), np.argwhere(steps < 0)
    runs = np.c_[starts[:, 2], stops[:, 2] - 1, starts[:, :2]]
    return runs[np.argsort(runs[:, 0], kind="stable")].tolist()
