"""The fitted model."""

import os
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ._storage import write_file
from .connectivity import LaggedConnectivity
from .prepare._whitening import Whitening
from .selection import CrossValidation
from .solvers import Covariances, Penalties, estimate_states


@dataclass(frozen=True, eq=False, repr=False)
class MPSS:
    """A fitted state-space model, as :func:`make_mpss` and :func:`read_mpss` return it.

    Attributes
    ----------
    connectivity : LaggedConnectivity
        The coefficients, and the time courses of the fitted data.
    penalties : Penalties | None
        In whitened units. None where no nodes were found, and so none were chosen.
    cv : CrossValidation | None
        The search that chose them, if there was one.
    solver : str
        The solver of the fit.
    objective : array, shape (iteration,)
        The penalised error after each iteration.
    converged : bool
        Whether the solver reached its tolerance.
    """

    connectivity: LaggedConnectivity
    penalties: Penalties | None
    cv: CrossValidation | None
    solver: str
    objective: np.ndarray
    converged: bool
    _whitening: Whitening
    _gain: np.ndarray
    _covariances: Covariances | None

    @property
    def prior(self) -> str:
        """The prior of the fit: "uniform", "focal" or "labels"."""
        return self.connectivity.prior

    @property
    def order(self) -> int:
        """The number of lags."""
        return self.connectivity.order

    @mne.verbose
    def apply(self, inst: Any, *, average: bool = False, verbose: Any = None) -> Any:
        """Estimate the sources of other data, keeping the coefficients and the penalties.

        The data are cropped to the fitted window. ``nave`` is ignored, so without L1 penalties
        this is a fixed linear map: the mean of the estimates is the estimate of the mean.

        Parameters
        ----------
        inst : mne.Epochs | mne.Evoked
            With the channels and the sampling rate of the fitted data.
        average : bool
            Whether to return only the mean over epochs.
        verbose : bool | str | int | None
            The logging level, as in MNE.

        Returns
        -------
        stcs : list of mne.SourceEstimate | mne.SourceEstimate
            In A·m along the outward normal: one per epoch, or a single one for an Evoked or
            with ``average=True``.
        """
        data, times = self._whitening.apply(inst)
        if self.penalties is None or not self._gain.size:
            states = data[:, :0]
        else:
            coef = self.connectivity._dynamics.coef
            states = estimate_states(
                data, self._gain, coef, self.penalties, covariances=self._covariances
            )
        return self._estimates(states, times[0], average or isinstance(inst, mne.Evoked))

    def get_estimates(self, *, average: bool = False) -> Any:
        """Return the source estimates of the data that were fitted.

        Parameters
        ----------
        average : bool
            Whether to return only the mean over epochs.

        Returns
        -------
        stcs : list of mne.SourceEstimate | mne.SourceEstimate
            As from :meth:`apply`.
        """
        conn = self.connectivity
        return self._estimates(conn._dynamics.states, conn.times[0], average or conn._is_evoked)

    def _estimates(self, states: np.ndarray, tmin: float, single: bool) -> Any:
        conn = self.connectivity
        # MNE may transform an estimate's states in place, so each gets a copy.
        estimates = [
            conn._cortex.make_estimate(
                (conn._dynamics.kernel, epoch.copy()), float(tmin), 1 / conn.sfreq
            )
            for epoch in (states.mean(axis=0, keepdims=True) if single else states)
        ]
        return estimates[0] if single else estimates

    def plot_convergence(self, **kwargs: Any) -> Any:
        """Draw the objective against the iteration.

        Parameters
        ----------
        **kwargs
            Passed to :func:`mne_mpss.viz.plot_convergence`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The picture.
        """
        from .viz import plot_convergence

        return plot_convergence(self, **kwargs)

    def save(self, fname: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file for :func:`read_mpss`.

        Parameters
        ----------
        fname : path-like
            By convention it ends in ``-mpss.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        write_file(fname, "model", self, overwrite)

    def __repr__(self) -> str:
        n_sources, n_states = self.connectivity._dynamics.kernel.shape
        unit = "component" if self.prior == "uniform" else "node"
        outcome = "converged" if self.converged else "NOT converged"
        fit = f"{self.solver} {outcome} in {len(self.objective)} iterations"
        return (
            f"<MPSS | {self.prior} prior, {n_states} {unit}{'s' * (n_states != 1)} on {n_sources} "
            f"sources, order {self.order}, {fit if n_states else 'nothing fitted'}>"
        )
