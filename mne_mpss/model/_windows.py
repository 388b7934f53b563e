"""Connectivity in sliding windows."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, overload

import mne
import numpy as np
from mne.utils import ProgressBar, logger

from .._utils.checks import Verbose, check_number
from .._utils.parallel import parallel_map
from .._utils.plots import viz
from .._utils.warn import warn
from ..connectivity import LaggedConnectivity, build_connectivity
from ..prepare import Instance, Recording
from ..solvers import ConvergenceWarning, Penalties
from ._apply import options_with_defaults, prepare_epochs
from ._steps import (
    check_fit_memory,
    check_forward_suits,
    choose_basis,
    choose_order,
    choose_penalties,
    fit_states,
)
from ._window_links import SlidingLinks


@dataclass(frozen=True, eq=False, repr=False)
class SlidingConnectivity(Sequence[LaggedConnectivity]):
    """A :class:`LaggedConnectivity` per window, all on the same nodes. Index or iterate it.

    Attributes
    ----------
    penalties : Penalties | None
        Those of every window. None where no nodes were found, and so none were chosen.
    converged : array of bool, shape (window,)
        Whether each fit reached its tolerance.
    """

    _windows: tuple[LaggedConnectivity, ...]
    penalties: Penalties | None
    converged: np.ndarray

    @property
    def times(self) -> np.ndarray:
        """The windows' centres in seconds, shape (window,)."""
        return np.array([conn.times.mean() for conn in self])

    @property
    def coef(self) -> np.ndarray:
        """The coefficients among the nodes, shape (window, target, source, lag)."""
        return np.stack([conn.coef for conn in self])

    @property
    def names(self) -> list[str]:
        """A name per node."""
        return self[0].names

    @mne.verbose
    def find_links(
        self,
        alpha: float = 0.05,
        *,
        min_effect: float | None = None,
        time_reversal: bool = False,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> SlidingLinks:
        """Test when each link is present, with the error rate held over all windows.

        Each window is tested at ``alpha`` divided by the number of windows, which holds however
        they overlap. A finer step therefore costs some power. This needs a fit to Epochs with
        ``prior="focal"`` or with labels as the prior.

        Parameters
        ----------
        alpha : float
            The false discovery rate over all windows and pairs.
        min_effect, time_reversal, n_jobs
            As in :meth:`LaggedConnectivity.find_links`.
        verbose : bool | str | int | None
            The logging level, as in MNE.

        Returns
        -------
        links : SlidingLinks
            Decisions, p-values and effects, each of shape (window, target, source).
        """
        alpha = check_number("alpha", alpha, 0, 1, strict=True)
        if not self._windows:
            raise ValueError("There are no windows to test: the slice that was taken is empty.")
        windows = tuple(
            conn.find_links(
                alpha / len(self), min_effect=min_effect, time_reversal=time_reversal, n_jobs=n_jobs
            )
            for conn in self
        )
        duration = len(self[0].times) / self[0].sfreq
        return SlidingLinks(windows=windows, times=self.times, duration=duration, alpha=alpha)

    def save_movie(self, fname: str | os.PathLike[str], **kwargs: Any) -> Path:
        """Save the arrows of each window as one frame of a movie.

        Parameters
        ----------
        fname : path-like
            A ``.gif`` or ``.mp4`` file.
        **kwargs
            Passed to :func:`mne_mpss.viz.save_movie`.
        """
        return viz().save_movie(self, fname, **kwargs)

    @overload
    def __getitem__(self, index: int) -> LaggedConnectivity: ...

    @overload
    def __getitem__(self, index: slice) -> "SlidingConnectivity": ...

    def __getitem__(self, index: int | slice) -> "LaggedConnectivity | SlidingConnectivity":
        if isinstance(index, slice):
            return replace(self, _windows=self._windows[index], converged=self.converged[index])
        return self._windows[index]

    def __len__(self) -> int:
        return len(self._windows)

    def __repr__(self) -> str:
        if not self._windows:
            return "<SlidingConnectivity | no windows>"
        first, times = self[0], self.times
        return (
            f"<SlidingConnectivity | {len(self)} windows of {len(first.times)} samples centred "
            f"from {times[0]:.3f} to {times[-1]:.3f} s, {first.prior} prior, "
            f"{len(self.names)} nodes, order {first.order}>"
        )


@mne.verbose
def sliding_connectivity(
    inst: Instance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    window: float,
    step: float | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> SlidingConnectivity:
    """Fit the model in windows that slide along the epochs.

    The whitening, the nodes and their polarity, the order and the penalties are chosen once, so
    the coefficients can be compared between windows. Windows that overlap are not independent.
    :meth:`SlidingConnectivity.find_links` tests them all; one window's own ``find_links`` makes no
    allowance for the others.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        MEG, EEG or both.
    forward : mne.Forward
        On a cortical surface, with free or fixed orientations.
    noise_cov : mne.Covariance | None
        As in :func:`apply_mpss`.
    window : float
        The length of a window in seconds, rounded to whole samples.
    step : float | None
        The time from one window to the next in seconds, rounded likewise. Defaults to half a
        window. Samples after the last whole window are left out.
    verbose : bool | str | int | None
        The logging level, as in MNE.
    **options
        The other keywords of :func:`make_mpss`. ``tmin`` and ``tmax`` bound all the windows,
        ``penalties`` are those of one window, and ``n_jobs`` windows run at once.

    Returns
    -------
    sliding : SlidingConnectivity
        The connectivity in each window.
    """
    window = check_number("window", window, 0, strict=True)
    step = None if step is None else check_number("step", step, 0, strict=True)
    checked = options_with_defaults(options)
    check_forward_suits(forward, checked)
    recording, _ = prepare_epochs(inst, forward, noise_cov, checked)
    windows = _cut_windows(recording, window, step, checked.order or 1)

    basis = choose_basis(recording, checked)
    unmixing, gain = basis.problem(recording)
    seen = [part.data if unmixing is None else unmixing @ part.data for part in windows]
    typical = _typical_window(seen)
    order = choose_order(typical, gain, checked)
    check_fit_memory(typical, gain, order, n_fits=len(windows))
    penalties, _ = choose_penalties(typical, gain, order, checked)

    logger.info(f"Fitting {len(windows)} windows of {typical.shape[2]} samples")
    lean = replace(checked, preparation={})  # spares the workers the background
    fit_one = partial(fit_states, gain=gain, order=order, penalties=penalties, options=lean)
    running = parallel_map(fit_one, seen, checked.n_jobs)
    fits = list(ProgressBar(running, max_value=len(windows), mesg="Windows"))

    conns = tuple(build_connectivity(basis, windows, [(fit.coef, fit.states) for fit in fits]))
    converged = np.array([fit.converged for fit in fits])
    if checked.tol != 0 and not converged.all():
        # Warnings raised in other processes do not reach the caller.
        warn(
            f"The fit did not converge in {np.sum(~converged)} of {len(fits)} windows (see the "
            "result's `converged`). Raise max_iter or tol.",
            ConvergenceWarning,
        )
    return SlidingConnectivity(conns, penalties, converged)


def _cut_windows(
    recording: Recording, window: float, step: float | None, order: int
) -> list[Recording]:
    sfreq, n_times = recording.sfreq, len(recording.times)
    length = round(window * sfreq)
    stride = length // 2 if step is None else round(step * sfreq)
    if length > n_times:
        raise ValueError(
            f"window={window:g} s is longer than the {n_times / sfreq:g} s between tmin and "
            "tmax. It is in seconds, not samples."
        )
    if length < order + 2:
        raise ValueError(
            f"window={window:g} s holds {length} samples, too few for order {order}. Use at "
            f"least {(order + 2) / sfreq:g} s, or lower the order."
        )
    if stride < 1:
        raise ValueError(f"step={step} s is less than one sample ({1 / sfreq:g} s).")
    spans = [slice(start, start + length) for start in range(0, n_times - length + 1, stride)]
    return [
        replace(recording, data=recording.data[:, :, span], times=recording.times[span])
        for span in spans
    ]


def _typical_window(windows: list[np.ndarray]) -> np.ndarray:
    """Draw data of one window's size evenly from all windows, to choose penalties that fit it.

    The draw goes by rank of power, so it does not depend on the order of the epochs.
    """
    power = np.array([np.einsum("ert,ert->e", part, part) for part in windows])
    middles = np.argsort(power, axis=None)[len(windows) // 2 :: len(windows)]
    chosen = zip(*np.unravel_index(middles, power.shape), strict=True)
    return np.stack([windows[index][epoch] for index, epoch in chosen])
