"""Whether a fitted model is stable, and the Breusch-Godfrey test of its residuals' whiteness."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from ..stats._pieces import second_moment

_MAX_TESTED_LAGS = 5  # of the residuals; each one costs degrees of freedom
_MAX_COMPONENTS = 10  # of the data that are tested under the uniform prior
_BATCH_ROWS = 8192  # bounds memory


@dataclass(frozen=True)
class Diagnostics:
    """Checks of a fit, from :meth:`mne_mpss.LaggedConnectivity.diagnose`.

    Attributes
    ----------
    spectral_radius : float
        The largest modulus among the whole model's poles.
    whiteness_p : float
        The p-value of a Breusch-Godfrey test that the residuals are white, or NaN where there
        are too few samples or no nodes.
    whiteness_excess : float
        How far they are from white: the drop, beyond chance, in the log variance of a series'
        residuals when past residuals join its predictors. 0.01 is about one part in a hundred.
    whiteness_lags : int
        How many past residuals were tested.

    Notes
    -----
    The fitted states are smoothed, so their residuals are never white, even under the true
    model. The test therefore uses a least-squares autoregression of the same order on unsmoothed
    series, less their evoked mean: the unmixed patches, or under the uniform prior the ten
    strongest components of the whitened data. It asks whether that order captures what is
    predictable in them. Sensor noise, low-pass filters and baseline correction all lengthen
    their memory, so with many samples a small p-value is usual: read it with
    ``whiteness_excess``, and compare orders.
    """

    spectral_radius: float
    whiteness_p: float
    whiteness_excess: float
    whiteness_lags: int

    @property
    def stable(self) -> bool:
        """Whether all poles lie inside the unit circle, as PDC and DTF assume."""
        return self.spectral_radius < 1

    def __str__(self) -> str:
        return "\n".join(textwrap.fill(line, 88) for line in (self._stability(), self._whiteness()))

    def _stability(self) -> str:
        if self.stable:
            return f"Stable: the spectral radius is {self.spectral_radius:.4f}."
        return (
            f"Unstable: the spectral radius is {self.spectral_radius:.4f}, so PDC and DTF have "
            "no meaning. Drifts and responses that grow through the window cause this."
        )

    def _whiteness(self) -> str:
        if self.whiteness_lags == 0:
            return "Whiteness not tested: there are no nodes, or too few independent samples."
        p_value = "p < 1e-10" if self.whiteness_p < 1e-10 else f"p = {self.whiteness_p:.2g}"
        figures = f"{p_value} over {self.whiteness_lags} lags, excess {self.whiteness_excess:.3f}"
        if self.whiteness_p >= 0.05:
            return f"No sign that the residuals are not white ({figures})."
        return (
            f"The residuals are not white ({figures}). The order may be too low, but sensor "
            "noise, a low-pass filter or baseline correction has the same effect."
        )


class Whiteness(NamedTuple):
    """A p-value, the deviance per sample and series beyond chance, and the lags tested."""

    p_value: float
    excess: float
    n_lags: int


UNTESTED = Whiteness(np.nan, np.nan, 0)


def leading_components(data: np.ndarray) -> np.ndarray:
    """Return the few strongest principal components of (epoch, channel, time) data."""
    power, directions = linalg.eigh(second_moment(data))
    n_kept = min(_MAX_COMPONENTS, np.sum(power > 1e-10 * power[-1]))
    return directions[:, ::-1][:, :n_kept].T @ data


def residual_whiteness(series: np.ndarray, order: int) -> Whiteness:
    """Test whether past residuals of a least-squares VAR still predict (epoch, node, time) data.

    Unlike a portmanteau test, this holds its level on many short epochs. Wilks' lambda is
    referred to Rao's F approximation.
    """
    n_epochs, n_nodes, n_times = series.shape
    if n_epochs > 1:
        series, n_free = series - series.mean(axis=0), (n_epochs - 1) * (n_times - order)
    else:
        series, n_free = series - series.mean(axis=2, keepdims=True), n_times - order - 1
    if n_nodes == 0:
        return UNTESTED
    # At least half of the degrees of freedom stay with the residuals.
    n_lags = min(_MAX_TESTED_LAGS, n_times - order - 1, n_free // (2 * n_nodes) - order)
    if n_lags < 1:
        return UNTESTED

    present = series[:, :, order:]
    past = [series[:, :, order - lag : n_times - lag] for lag in range(1, order + 1)]
    n_past = n_nodes * order
    factor = _triangular_factor([*past, present])
    if np.any(np.abs(np.diag(factor)) <= 1e-10 * np.linalg.norm(factor, axis=0)):
        return UNTESTED
    coef = linalg.solve_triangular(factor[:n_past, :n_past], factor[:n_past, n_past:])
    padded = np.pad(present, [(0, 0), (0, 0), (n_lags, 0)])
    for lag_coef, lagged in zip(np.split(coef, order), past, strict=True):
        padded[:, :, n_lags:] -= lag_coef.T @ lagged
    past_residuals = [padded[:, :, n_lags - lag : -lag] for lag in range(1, n_lags + 1)]
    full_factor = _triangular_factor([*past, *past_residuals, present])

    before, after = (np.abs(np.diag(r)[-n_nodes:]) for r in (factor, full_factor))
    deviance = 2 * np.log(before / after).sum()
    n_added = n_nodes * n_lags
    return Whiteness(*_rao(deviance, n_nodes, n_added, n_free - n_past - n_added), n_lags)


def _rao(deviance: float, n_responses: int, n_added: int, n_left: int) -> tuple[float, float]:
    """Return the p-value of ``-log(Wilks' lambda)``, and its excess over chance per response."""
    n_tested = n_responses * n_added
    spread = n_responses**2 + n_added**2 - 5
    power = np.sqrt((n_tested**2 - 4) / spread) if spread > 0 else 1.0
    n_effective = n_left - (n_responses - n_added + 1) / 2
    n_denominator = n_effective * power - n_tested / 2 + 1
    ratio = np.expm1(deviance / power) * n_denominator / n_tested
    excess = max(deviance - n_tested / n_effective, 0.0) / n_responses
    return float(stats.f.sf(ratio, n_tested, n_denominator)), float(excess)


def _triangular_factor(blocks: list[np.ndarray]) -> np.ndarray:
    """Return R of the QR factors of the blocks side by side, with a row per sample."""
    factor = np.empty((0, sum(block.shape[1] for block in blocks)))
    for rows in _row_batches(blocks):
        factor = linalg.qr(np.vstack([factor, rows]), mode="r")[0][: rows.shape[1]]
    return factor


def _row_batches(blocks: list[np.ndarray]) -> Iterator[np.ndarray]:
    n_epochs, _, n_times = blocks[0].shape
    for start in range(0, n_epochs * n_times, _BATCH_ROWS):
        samples = np.arange(start, min(start + _BATCH_ROWS, n_epochs * n_times))
        epochs, times = np.divmod(samples, n_times)
        yield np.hstack([block[epochs, :, times] for block in blocks])
