"""The timeline, as labelled arrays and tables."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.checks import check_option
from .._utils.plots import viz
from .._utils.storage import write_file
from ..stats._permutation import estimate, sign_test_in_parts
from ._measured import Measured
from ._measures import find_measure
from ._question import Asked, Question
from ._sample import as_matrices
from ._signals import Signals
from ._windows import Windows, centre_of_area, within

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_FEWEST_KEPT = 3.0  # whole epochs' worth in a window


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Timeline(Measured):
    """Regions' responses, power, coupling and flow over time, as :func:`make_timeline` returns.

    Arrays run over the bands in the order of ``bands``, and over the regions in that of ``names``.
    Of an Evoked there is only the response, and the arrays over windows are None.

    Attributes
    ----------
    response : array, shape (region, time)
        The mean over epochs less its baseline, in A/m, signed as by :func:`extract_regions`.
    response_times : array, shape (time,)
        In seconds.
    times : array, shape (window,)
        The windows' centres, in seconds.
    power : array, shape (band, region, window)
        Of the activity that is not phase-locked, in dB over the baseline. A picked condition keeps
        the baseline of all epochs.
    coupling, flow, t_value : array, shape (band, target, source, window)
        As on :class:`Connectome`. Coupling is higher by chance among fewer epochs.
    p_value : array, shape (band, target, source, window)
        Of the flow against none, not against the baseline. It is corrected over all pairs,
        windows and bands.
    bands : dict
        From each band's name to its edges in Hz.
    window : float | None
        The windows' length, in seconds.
    baseline : tuple of two float | None
        Its start and end, in seconds.
    frequency_range, ch_names, cleaning, history, n_permutations, sfreq : object
        As on :class:`Connectome`.
    """

    _kind = "timeline"

    response: np.ndarray
    response_times: np.ndarray
    baseline: tuple[float, float] | None
    n_permutations: int
    times: Any = None
    window: float | None = None
    power: Any = None
    coupling: Any = None
    flow: Any = None
    t_value: Any = None
    p_value: Any = None
    _trials: np.ndarray  # the responses (epoch, region, time) of these epochs
    _epochs: np.ndarray
    _windows: Windows | None = None

    def latency(self, tmin: float, tmax: float, sign: int = 1) -> np.ndarray:
        """Return when a wave comes in each region: the centre of its area within a window.

        It shows order, not influence. Choose the window beforehand, so that it holds one wave.

        Parameters
        ----------
        tmin, tmax : float
            The window, in seconds.
        sign : 1 | -1
            Whether the wave is positive or negative.

        Returns
        -------
        latency : array, shape (region,)
            In seconds, and NaN where the response never has that sign in the window.
        """
        inside = within(self.response_times, tmin, tmax)
        return centre_of_area(self.response.T[inside], self.response_times[inside], sign)

    def _with_windows(self, pieces: Any = slice(None)) -> tuple[Windows, Signals, np.ndarray]:
        """Return what the measures over windows are made of."""
        if self._windows is None:
            raise ValueError(
                'A timeline of an average has only the measures "response" and "latency". For '
                "power, coupling and flow, make it of the Epochs."
            )
        return self._windows.pick(pieces), self._signals.pick(pieces), self._edges

    def _for_measure(self, name: str) -> "Timeline":
        if self._windows is None:
            raise ValueError(
                "A timeline of an average has no epochs to test. Make it of the Epochs, or test "
                "over people with mne_mpss.study.compare_connectomes."
            )
        if name == "latency":
            raise ValueError(
                'A single epoch has no latency. Test measure="response" here, or the latency over '
                "people with mne_mpss.study.compare_connectomes."
            )
        if name != "response":
            return self
        # A response is the plain mean of all epochs, of which the cleaning spends and weights some.
        count, data = len(self._epochs), np.empty((len(self._epochs), 0, 0))
        plain = replace(self._signals, data=data, kept=np.ones(count), epochs=self._epochs)
        return replace(self, _signals=plain)

    def _pieces_of(self, name: str) -> np.ndarray:
        if self._windows is None:
            raise ValueError("An average has no conditions. Make a timeline of each Evoked.")
        return super()._pieces_of(name)

    def _of_pieces(self, pieces: np.ndarray) -> "Timeline":
        windows, signals, _ = self._with_windows(pieces)
        own = np.isin(signals.codes[self._epochs], signals.codes[signals.epochs])
        picked = replace(self, _trials=self._trials[own], _epochs=self._epochs[own])
        return measured(replace(picked, _signals=signals, _windows=windows), 0)

    def to_data_frame(self, rows: str | None = None) -> "DataFrame":
        """Return a long table.

        Parameters
        ----------
        rows : "regions" | "pairs" | "response" | None
            What has a row at each time. Defaults to "regions", or of an Evoked to "response".

        Returns
        -------
        table : pandas.DataFrame
            For regions: ``band``, ``region``, ``time`` and ``power``. For the response:
            ``region``, ``time`` and ``response``. For ordered pairs: ``band``, ``target``,
            ``source``, ``time``, ``flow``, ``p_value`` and ``coupling``.
        """
        import pandas as pd

        rows = rows or ("response" if self._windows is None else "regions")
        check_option("rows", rows, ("regions", "pairs", "response"))
        axes: dict[str, Any] = {"region": self.names, "time": self.response_times}
        keys = ["response"]
        if rows != "response":
            self._with_windows()
            ends = ["region"] if rows == "regions" else ["target", "source"]
            axes = {"band": list(self.bands), **dict.fromkeys(ends, self.names), "time": self.times}
            keys = ["power"] if rows == "regions" else ["flow", "p_value", "coupling"]
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        table = pd.DataFrame({key: getattr(self, key).ravel() for key in keys}, index).reset_index()
        return table.query("target != source").reset_index(drop=True) if rows == "pairs" else table

    def save(self, fname: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file for :func:`read_timeline`, with the cleaned epochs in it.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``timeline.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        write_file(fname, self._kind, self, overwrite)

    def plot(self, regions: Any = None, **kwargs: Any) -> "Figure":
        """Draw regions' curves with intervals; see :func:`mne_mpss.viz.plot_timeline`."""
        return viz().plot_timeline(self, regions, **kwargs)

    def plot_power(self, regions: Any = None, **kwargs: Any) -> "Figure":
        """Draw power by band and time; see :func:`mne_mpss.viz.plot_timeline_power`."""
        return viz().plot_timeline_power(self, regions, **kwargs)

    def plot_cortex(self, times: Any = None, **kwargs: Any) -> "Figure":
        """Paint chosen moments; see :func:`mne_mpss.viz.plot_timeline_cortex`."""
        return viz().plot_timeline_cortex(self, times, **kwargs)

    def save_movie(self, fname: str | os.PathLike[str], **kwargs: Any) -> Path:
        """Save the arrows over time; see :func:`mne_mpss.viz.save_timeline_movie`."""
        return viz().save_timeline_movie(self, fname, **kwargs)

    def __repr__(self) -> str:
        text = "{} regions, {:.3g} to {:.3g} s".format(
            len(self.names), *self.response_times[[0, -1]]
        )
        if self._windows is None:
            return f"<Timeline | {text}; the response of an average>"
        return (
            f"<Timeline | {text}; {len(self._epochs)} epochs; {len(self.times)} windows of "
            f"{self.window:g} s in {', '.join(self.bands)}>"
        )


def curves(timeline: Timeline, name: str, regions: Asked, condition: str | None) -> np.ndarray:
    """Return a measure and the ends of its 95% interval over epochs, as (3, row, time, region)."""
    measure = find_measure(timeline, name)
    is_average = timeline._windows is None and condition is None
    view = timeline if is_average else timeline._for_measure(name)
    pieces = np.arange(len(view._signals.kept)) if condition is None else view._pieces_of(condition)
    sample = Question(regions).narrow(view._sample(measure, pieces, pieces))
    if is_average:
        return np.repeat(sample.values, 3, axis=0)
    values = sample.values.reshape(len(pieces), -1)
    found = estimate(values, np.ones((len(pieces), 1)), sample.weights)
    return np.vstack([found.effect, found.interval(0.05).T]).reshape(3, *sample.values.shape[1:])


def measured(timeline: Timeline, rng: Any) -> Timeline:
    """Return a timeline with the arrays that follow from its epochs."""
    windows, signals, edges = timeline._with_windows()
    _check_kept(windows, timeline.times)
    scores, generator = windows.flow_scores(signals, edges), np.random.default_rng(rng)
    tests = sign_test_in_parts(scores, len(signals.data), timeline.n_permutations, generator)
    flow, t_values, p_values = tests.reshape(3, len(timeline.times), len(edges), -1).swapaxes(1, 2)
    return replace(
        timeline,
        response=timeline._trials.mean(axis=0, dtype=float),
        power=windows.power(signals, edges),
        coupling=windows.coupling(signals, edges),
        flow=as_matrices(flow, -1),
        t_value=as_matrices(t_values, -1),
        p_value=as_matrices(p_values, 1, diagonal=1),
    )


def _check_kept(windows: Windows, times: np.ndarray) -> None:
    kept = windows.kept(windows.starts).sum(axis=1)
    if kept.min() < _FEWEST_KEPT:
        raise ValueError(
            f"Around {times[kept.argmin()]:g} s nearly every epoch holds a blink or an eye "
            "movement that could not be projected out. Remove those first, as with ICA, or crop "
            "the epochs."
        )
