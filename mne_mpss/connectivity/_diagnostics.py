"""Whether a fitted model is stable, and whether its order is high enough."""

import textwrap
from dataclasses import dataclass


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
