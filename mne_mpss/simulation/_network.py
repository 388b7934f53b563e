"""Any stationary network, simulated on any forward solution."""

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import check_count, check_number
from ._dynamics import check_coef, innovation_factor, run_var, settling_time
from ._recording import Activity, record
from ._truth import Simulation

_PAUSE = 0.5  # seconds of ongoing activity between two epochs


def simulate_network(
    forward: mne.Forward,
    coef: ArrayLike,
    *,
    sources: ArrayLike | None = None,
    area: ArrayLike = 0.0,
    min_distance: float = 0.045,
    n_epochs: int = 200,
    n_times: int = 30,
    sfreq: float = 250.0,
    tmin: float = 0.0,
    innovation_cov: ArrayLike | None = None,
    evoked: ArrayLike | None = None,
    noise: str | mne.io.BaseRaw = "white",
    snr_db: float = 5.0,
    lowpass: float | None = None,
    rng: int | np.random.Generator | None = 0,
) -> Simulation:
    """Simulate MEG or EEG from a network of cortical sources with lagged links.

    The nodes follow ``x[t] = sum(coef[:, :, p] @ x[t - p - 1]) + innovation[t]``, and one unit
    of ``x`` is a total moment of 10 nA·m along the cortical normals. Epochs are cut, half a
    second apart, from one stationary run.

    Parameters
    ----------
    forward : mne.Forward
        A forward solution on a cortical surface. All its channels are simulated. For a fair
        test, simulate on a finer source space than the one you invert on.
    coef : array, shape (target, source, lag)
        ``coef[i, j, p]`` is the effect of node j on node i after ``p + 1`` samples.
    sources : array, shape (node,) or (node, 3) | None
        The nodes' centres, as indices of the forward's sources or as positions in metres in
        the MRI frame. None draws them from the 60% of sources that the sensors see best.
    area : float | array, shape (node,)
        The area in m² of the patch that is grown along the cortex from each centre
        (6 cm² is ``6e-4``). Zero gives a dipole.
    min_distance : float
        Drawn centres are more than this many metres apart.
    n_epochs : int
        The number of epochs.
    n_times : int
        The number of samples in an epoch.
    sfreq : float
        The sampling rate in Hz.
    tmin : float
        The time in seconds given to an epoch's first sample.
    innovation_cov : array, shape (node, node) | None
        The covariance of the innovations; None is the identity. Entries off the diagonal
        correlate the nodes at lag zero without linking them.
    evoked : array, shape (node, time) | None
        A response, in the units of ``x``, that is added to every epoch. It does not pass
        through the links.
    noise : "white" | "brain" | mne.io.Raw
        ``"brain"`` takes 80% of its power from 500 random dipoles that each follow an AR(1)
        process with coefficient 0.9, and 20% from white noise. From a recording, which must
        have the forward's channels and the rate ``sfreq``, disjoint pieces outside its bad
        annotations are dealt at random to the epochs and the background.
    snr_db : float
        The ratio of the network's power to the noise's over all sensors, in dB, before any
        filter. EEG is average-referenced, and each sensor type is divided by its RMS gain.
    lowpass : float | None
        The cut-off in Hz of MNE's default zero-phase filter, applied before epochs are cut,
        also to the true time courses.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : Simulation
        The epochs, noise-only epochs with their covariance, and the truth.
    """
    coef = check_coef(coef)
    n_epochs, n_times = check_count("n_epochs", n_epochs), check_count("n_times", n_times)
    sfreq, tmin = check_number("sfreq", sfreq, 0, strict=True), check_number("tmin", tmin)
    factor = innovation_factor(innovation_cov, len(coef))
    response = _check_evoked(evoked, (len(coef), n_times))
    generator = np.random.default_rng(rng)

    pause = round(_PAUSE * sfreq)
    starts = settling_time(coef) + 2 * pause + (n_times + pause) * np.arange(n_epochs)
    shocks = generator.standard_normal((len(coef), starts[-1] + n_times + 2 * pause))
    series = run_var(coef, factor @ shocks)
    for start in starts:
        series[:, start : start + n_times] += response
    return record(
        Activity(coef, series, starts, n_times, sfreq, tmin),
        forward,
        sources=sources,
        area=area,
        min_distance=min_distance,
        noise=noise,
        snr_db=snr_db,
        lowpass=lowpass,
        rng=generator,
    )


def _check_evoked(evoked: ArrayLike | None, shape: tuple[int, int]) -> np.ndarray:
    response = np.zeros(shape) if evoked is None else np.asarray(evoked, dtype=float)
    if response.shape != shape or not np.isfinite(response).all():
        raise ValueError(
            f"evoked must be finite with shape (node, time) = {shape}, got shape {response.shape}."
        )
    return response
