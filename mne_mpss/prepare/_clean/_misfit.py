"""Warn of signals that no head gives, by how well each electrode's neighbours predict it.

The limits lie beyond the values of the real recordings in ``benchmarks/misfit.py``, which also says
how many faults of each kind they catch.
"""

import mne
import numpy as np

from ..._utils.checks import listing
from ..._utils.warn import warn
from .._history import note
from .._moments import independent_samples
from .._read._projectors import complement
from .._read._sensors import Sensors

_FEWEST_CHANNELS, _FEWEST_FIELDS, _SOURCES_PER_CHANNEL = 12, 4, 2
_ROUNDING = 1e-10
_MODEL_NOISE = 0.02  # of the forward's mean power
_LEAST_STRUCTURE = 0.2  # spread of the log electrical distances; sensor noise alone has none
_LEAST_AGREEMENT, _SHIFT_GAIN, _SWAP_GAIN = 0.2, 0.05, 0.5  # correlations of those distances
_WRONG_GAIN, _PREDICTED_SHARE = 2.5, 0.55
_SURPRISE = 4.0  # times the usual channel's error of prediction, in variance
_NEAR_BRIDGE, _BRIDGE = 30.0, 1000.0  # times closer than the next electrode, in variance
_STEP_EXCESS = 4.0
_MIDLINE = 0.01  # metres to each side
_PULSE_SIZE, _PULSE_SECONDS, _AROUND_PULSE = 3.0, 0.02, 0.05


def warn_of_misfit(sensors: Sensors, gain: np.ndarray, inst: mne.BaseEpochs | mne.Evoked) -> None:
    """Warn of a pulse, and of the electrodes' first fault, since one fault mimics others."""
    order = np.argsort(sensors.channels.rows_in(inst.ch_names, "data"))
    rows = order[sensors.channels.is_eeg[order]]  # as in the file, which is how cables get shifted
    if fault := _electrode_fault(sensors, rows, gain[rows], isinstance(inst, mne.Evoked)):
        warn(fault)
    _warn_of_pulse(sensors, inst.times[sensors.window], inst.info["sfreq"])


def _electrode_fault(
    sensors: Sensors, rows: np.ndarray, gain: np.ndarray, is_average: bool
) -> str | None:
    names, positions = np.array(sensors.channels.names)[rows], sensors.channels.positions[rows]
    if len(rows) < _FEWEST_CHANNELS or not np.isfinite(positions).all():
        return None
    cov, inside = sensors.cov[np.ix_(rows, rows)], complement(sensors.removed[rows])
    if not _is_rich(inside.T @ cov @ inside, independent_samples(sensors.samples)):
        return None
    fault = _wrong_labels(_evened(cov, inside), positions, names, is_average)
    if is_average:  # it may hold only a few fields
        return fault
    fault = _bridges(cov, names, sensors) or fault
    if fault or gain.shape[1] < _SOURCES_PER_CHANNEL * len(rows):  # too few to stand for a head
        return fault
    precision = _precision(gain, inside)
    return _wrong_gain(cov, precision, names) or _two_references(cov, precision, positions)


def _is_rich(cov: np.ndarray, n_samples: int) -> bool:
    """Tell whether enough sources show: a few fields alone fit other labels and gains as well."""
    if not _FEWEST_CHANNELS <= len(cov) <= n_samples:
        return False
    variances = np.linalg.eigvalsh(cov)
    stands_out = variances[-_FEWEST_FIELDS] > 2 * np.median(variances)
    return bool(stands_out and variances[-_FEWEST_CHANNELS] > _ROUNDING * variances[-1])


def _evened(cov: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Lower the strongest component to the next, so that no single drift or artefact decides."""
    variances, axes = np.linalg.eigh(inside.T @ cov @ inside)
    return inside @ axes * np.minimum(variances, variances[-2]) @ (inside @ axes).T


def _precision(gain: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Invert the covariance of independent sources that are seen equally well, with some noise."""
    fields = inside.T @ gain
    norms = np.linalg.norm(fields, axis=0)
    fields = fields[:, norms > 0] / norms[norms > 0]
    model = fields @ fields.T * len(fields) / fields.shape[1] + _MODEL_NOISE * np.eye(len(fields))
    return inside @ np.linalg.solve(model, inside.T)


def _distances(cov: np.ndarray) -> np.ndarray:
    """Return the variance of each pair's difference: its electrical distance."""
    return np.add.outer(np.diag(cov), np.diag(cov)) - 2 * cov


def _centred_logs(distances: np.ndarray) -> np.ndarray:
    """Remove from the log distances what is each channel's own, such as its noise."""
    size = len(distances)
    is_pair = ~np.eye(size, dtype=bool)
    logs = np.log(np.maximum(distances, 1e-4 * distances.mean())) * is_pair
    own = logs.sum(axis=1) / (size - 2)
    return (logs - np.add.outer(own, own) + own.sum() / (size - 1)) * is_pair


def _wrong_labels(
    cov: np.ndarray, positions: np.ndarray, names: np.ndarray, is_average: bool
) -> str | None:
    """Correlate electrical and true distances (Mantel 1967), as labelled and otherwise."""
    seen, expected = (_centred_logs(_distances(each)) for each in (cov, positions @ positions.T))
    if seen.std() < _LEAST_STRUCTURE:
        return None
    seen, expected = seen / np.linalg.norm(seen), expected / np.linalg.norm(expected)
    shifted = [np.vdot(np.roll(seen, (-k, -k), (0, 1)), expected) for k in range(len(cov))]
    products = seen @ expected
    own = np.diag(products)
    swapped = (products + products.T - np.add.outer(own, own) + 2 * seen * expected) * len(cov) / 2
    if max(shifted) > max(shifted[0] + _SHIFT_GAIN, 2 * _LEAST_AGREEMENT):
        best = int(np.argmax(shifted))
        finding = f"they would, were the labels shifted by {min(best, len(cov) - best)} in the file"
    elif is_average:
        return None
    elif shifted[0] < _LEAST_AGREEMENT:
        finding = "neighbouring electrodes are no more alike than distant ones"
    elif swapped.max() > _SWAP_GAIN:
        pair = sorted(names[list(np.unravel_index(swapped.argmax(), swapped.shape))])
        finding = "they would better, were {} and {} swapped".format(*pair)
    else:
        return None
    return (
        f"The EEG signals do not match the electrodes' positions: {finding}. Sources will be "
        "misplaced. Check the order of the channels, their names and the montage."
    )


def _wrong_gain(cov: np.ndarray, precision: np.ndarray, names: np.ndarray) -> str | None:
    """Find a channel that the others predict well in its shape, but not in its size."""
    others = np.eye(len(cov)) - precision / np.diag(precision).clip(1e-9)[:, np.newaxis]
    products, predicted = np.sum(others * cov, axis=1), np.sum(others @ cov * others, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # the reference is flat
        factors, shares = products / predicted, products**2 / (predicted * np.diag(cov))
    surprises = np.sum(precision @ cov * precision, axis=1) / np.diag(precision).clip(1e-9)
    is_off = (factors * _WRONG_GAIN < 1) | (factors > _WRONG_GAIN)
    suspects = np.flatnonzero(
        is_off & (shares > 0) & (surprises > _SURPRISE * np.median(surprises))
    )
    if not len(suspects):
        return None
    # The neighbours of a faulty channel are predicted from it, and so look faulty too.
    worst = int(suspects[surprises[suspects].argmax()])
    if shares[worst] < _PREDICTED_SHARE:
        return None
    how = "inverted" if factors[worst] < 0 else "too large" if factors[worst] > 1 else "too small"
    return (
        f"Channel {names[worst].item()!r} has the shape that the other channels predict for it, "
        f"but is {how}, as with a wrong gain or calibration. Correct it, or add it to info['bads'] "
        "(--bads)."
    )


def _bridges(cov: np.ndarray, names: np.ndarray, sensors: Sensors) -> str | None:
    """Find pairs at a far smaller electrical distance than any other (Tenke and Kayser 2001)."""
    distances = _distances(cov) + np.diag(np.full(len(cov), np.inf))
    nearest, (least, runner_up) = distances.argmin(axis=1), np.sort(distances)[:, :2].T
    apart = np.minimum(runner_up, runner_up[nearest])
    is_distinct = least > 1e-12 * np.diag(cov).mean()  # identical ones have had their warning

    def pairs(ratio: float) -> list[str]:
        found = np.flatnonzero(is_distinct & (apart > ratio * least))
        return sorted({" and ".join(sorted(names[[k, nearest[k]]])) for k in found})

    if near := pairs(_NEAR_BRIDGE):
        note(sensors.history, f"Some electrodes may be bridged by gel: {listing(near)}.")
    if not pairs(_BRIDGE):
        return None
    return (
        f"Some electrodes are bridged, and carry nearly one signal: {listing(pairs(_BRIDGE))}. Add "
        "one of each pair to info['bads'] (--bads)."
    )


def _two_references(cov: np.ndarray, precision: np.ndarray, positions: np.ndarray) -> str | None:
    """Find a step between the sides of the cap that is far larger than at other cuts through it."""
    is_left, is_right = positions[:, 0] < -_MIDLINE, positions[:, 0] > _MIDLINE
    steps = np.array([is_left, is_right, 0.5 * is_right - 0.5 * is_left])
    heights = positions @ np.random.default_rng(0).standard_normal((3, 100))
    cuts = 1.0 * (heights > np.median(heights, axis=0)).T
    usual = np.median(
        np.sum(cuts @ precision @ cov * (cuts @ precision), 1) / np.sum(cuts @ precision * cuts, 1)
    )
    # The front and the back of the cap must agree on the step, as one noisy channel would not.
    filters, is_front = steps @ precision, positions[:, 1] > np.median(positions[:, 1])
    front, back = (
        (filters - filters[:, half].mean(axis=1, keepdims=True)) * half
        for half in (is_front, ~is_front)
    )
    shared = 4 * np.sum(front @ cov * back, axis=1)
    if not np.any(shared > _STEP_EXCESS * usual * np.sum(filters * steps, axis=1).clip(1e-9)):
        return None
    return (
        "The left and the right electrodes seem to have different references, as when each side "
        "is referred to an ear. Their difference would be fitted as brain activity. Export the "
        "recording with one reference for all electrodes."
    )


def _warn_of_pulse(sensors: Sensors, times: np.ndarray, sfreq: float) -> None:
    """Warn of a response that is larger than the single trials, and briefer than cortex gives."""
    some = sensors.samples[:: 1 + len(sensors.samples) // 50, :, sensors.window]
    some = (
        sensors.projector / np.sqrt(sensors.channels.type_means(np.diag(sensors.cov)))[:, None]
    ) @ some
    some -= np.median(some.mean(axis=0), axis=1, keepdims=True)
    response, usual = (
        np.linalg.norm(some.mean(axis=0), axis=0),
        np.median(np.linalg.norm(some, axis=1)),
    )
    peak = response.argmax()
    near = response[np.abs(times - times[peak]) <= _AROUND_PULSE]
    is_brief = np.sum(near > near.max() / 4) <= max(_PULSE_SECONDS * sfreq, 1) < len(near) / 2
    if is_brief and response[peak] > _PULSE_SIZE * usual > 0:
        warn(
            f"The data have a large, brief pulse at {times[peak]:.2f} s, such as a stimulator's "
            "artefact, which would be fitted as brain activity. Leave it out with tmin and tmax, "
            "or remove it with mne.preprocessing.fix_stim_artifact."
        )
