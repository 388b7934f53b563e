"""The front door: from a recording and a forward model to sources and connectivity."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ._model import MPSS
from ._options import FitOptions, check_options
from ._steps import (
    check_fit_memory,
    check_forward_suits,
    choose_basis,
    choose_order,
    choose_penalties,
    fit_states,
)
from .connectivity import LaggedConnectivity
from .connectivity._build import build_connectivity, default_nodes
from .connectivity._dynamics import Dynamics, source_maps
from .prepare._prepare import prepare
from .solvers import Penalties


@mne.verbose
def apply_mpss(
    inst: Any,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    order: int | str = 5,
    prior: str | Sequence[Any] = "uniform",
    solver: str = "ssals",
    penalties: str | Penalties | Mapping[str, Any] = "cv",
    tmin: float | None = None,
    tmax: float | None = None,
    average: bool = False,
    background: Any = None,
    depth: float | None = None,
    rank: Any = None,
    n_components: int | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    n_jobs: int | None = None,
    rng: Any = 0,
    verbose: Any = None,
) -> tuple[Any, LaggedConnectivity]:
    """Estimate cortical time courses and their lagged connectivity in one fit.

    The sensors see ``y[t] = B x[t] + noise``, and the sources follow
    ``x[t] = A[1] x[t-1] + ... + A[P] x[t-P] + innovation``. One penalised fit gives both ``x``
    and ``A``. The inputs are never modified, and the same call gives the same result.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        MEG, EEG or both. The good channels that the forward model also has are used.
    forward : mne.Forward
        On a cortical surface, with free or fixed orientations.
    noise_cov : mne.Covariance | None
        Defaults to a shrunk covariance of ``background``, or else to a diagonal one.
    order : int | "auto"
        The number of lags P, from 1 to 50. "auto" chooses it from the data.
    prior : "uniform" | "focal" | list of mne.Label
        "uniform" is the published method, with maps about as blurred as minimum norm. "focal"
        fits a few patches found from the data, and labels a patch in each. Only patches allow
        :meth:`LaggedConnectivity.find_links`.
    solver : str
        One of the solvers of :func:`solve`. "em" needs patches, or ``n_components``.
    penalties : "cv" | Penalties | dict
        "cv" runs a bounded search, and a dict is a grid for :func:`cross_validate`. The units
        are those of whitened data and of a gain scaled so that ``trace(B B')`` is its rank,
        where ``state`` compares with MNE's ``lambda2``. L1 penalties need patches, or a very
        small source space.
    tmin, tmax : float | None
        The window that is fitted and returned, in seconds. Defaults to all samples. Its first
        ``order`` samples have no past and are shrunk more than the rest, so start that much early.
    average : bool
        Whether to return only the mean estimate. All epochs are fitted either way.
    background : mne.Epochs | None
        Activity without the process under study. Defaults to the samples before time zero,
        where there are enough.
    depth : float | None
        MNE's depth exponent, such as 0.8. The weights are undone in both ``x`` and ``A``.
    rank : None | "info" | "full" | dict
        The rank of the data, as in MNE. By default it is found from the data.
    n_components : int | None
        Under the uniform prior, fit only this many of the gain's strongest components, which
        is faster and smoother. Defaults to all. The default penalty search leaves out faint
        ones where the samples are too few for them, as in most averages, and logs that.
    max_iter : int | None
        The most iterations of the final fit. Defaults to that of :func:`solve`.
    tol : float | None
        The tolerance of the final fit. Defaults to that of :func:`solve`.
    n_jobs : int | None
        How many folds of the search run at once, through joblib.
    rng : int | numpy.random.Generator | None
        Seeds the folds.
    verbose : bool | str | int | None
        The logging level, as in MNE.

    Returns
    -------
    stcs : list of mne.SourceEstimate | mne.SourceEstimate
        In A·m along the outward normal: one per epoch, or a single one for an Evoked or with
        ``average=True``. Each is multiplied out only when its ``data`` is first used.
    conn : LaggedConnectivity
        The coefficients ``A``. If the focal prior finds no node, it warns, ``conn`` has no
        nodes and the estimates are zero.

    See Also
    --------
    make_mpss : The same fit, kept as a model to save or to apply to other data.
    """
    if not isinstance(average, bool | np.bool_):
        raise TypeError(f"average must be True or False, got {average!r}.")
    model = make_mpss(
        inst,
        forward,
        noise_cov,
        order=order,
        prior=prior,
        solver=solver,
        penalties=penalties,
        tmin=tmin,
        tmax=tmax,
        background=background,
        depth=depth,
        rank=rank,
        n_components=n_components,
        max_iter=max_iter,
        tol=tol,
        n_jobs=n_jobs,
        rng=rng,
    )
    return model.get_estimates(average=average), model.connectivity


@mne.verbose
def make_mpss(
    inst: Any,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    order: int | str = 5,
    prior: str | Sequence[Any] = "uniform",
    solver: str = "ssals",
    penalties: str | Penalties | Mapping[str, Any] = "cv",
    tmin: float | None = None,
    tmax: float | None = None,
    background: Any = None,
    depth: float | None = None,
    rank: Any = None,
    n_components: int | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    n_jobs: int | None = None,
    rng: Any = 0,
    verbose: Any = None,
) -> MPSS:
    """Fit the model of :func:`apply_mpss`, to inspect, to save or to apply to other data.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        MEG, EEG or both.
    forward : mne.Forward
        On a cortical surface, with free or fixed orientations.
    noise_cov : mne.Covariance | None
        Defaults to a shrunk covariance of ``background``, or else to a diagonal one.
    order, prior, solver, penalties
        The model and how it is fitted, as in :func:`apply_mpss`.
    tmin, tmax, background, depth, rank
        How the recording is prepared, as in :func:`apply_mpss`.
    n_components, max_iter, tol, n_jobs, rng, verbose
        As in :func:`apply_mpss`.

    Returns
    -------
    model : MPSS
        The fitted model.
    """
    options = check_options(
        order=order,
        prior=prior,
        solver=solver,
        penalties=penalties,
        n_components=n_components,
        max_iter=max_iter,
        tol=tol,
        n_jobs=n_jobs,
        rng=rng,
        tmin=tmin,
        tmax=tmax,
        background=background,
        depth=depth,
        rank=rank,
    )
    check_forward_suits(forward, options)

    # MNE objects in, whitened arrays out.
    recording, whitening = prepare(
        inst, forward, noise_cov, order=options.order, **options.preparation
    )

    # Every prior leaves one small problem, with a state per source pattern.
    basis = choose_basis(recording, options)
    data, gain = recording.data, recording.gain @ basis.patterns

    # Choose the order and the penalties, then solve.
    n_lags = choose_order(data, gain, options)
    check_fit_memory(data, gain, n_lags)
    chosen, cv = choose_penalties(data, gain, n_lags, options)
    fit = fit_states(data, gain, n_lags, chosen, options)

    # Back to the cortex, in A·m.
    kernel, dual = source_maps(basis.patterns, recording.source_scale)
    dynamics = Dynamics(kernel, dual, fit.coef, fit.states, recording.times, recording.sfreq)
    nodes = default_nodes(recording, basis, [dynamics])
    conn = build_connectivity(recording, basis, dynamics, nodes)

    model = MPSS(
        conn, chosen, cv, solver, fit.objective, fit.converged, whitening, gain, fit.covariances
    )
    logger.info(f"Fitted {model}")
    return model


def options_with_defaults(given: Mapping[str, Any]) -> FitOptions:
    """Check keywords that are meant for ``make_mpss``, and fill in its defaults."""
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(make_mpss).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and name != "verbose"
    }
    if unknown := sorted(set(given) - set(defaults)):
        raise TypeError(f"Unknown option {unknown[0]!r}. The options are {', '.join(defaults)}.")
    return check_options(**{**defaults, **given})
