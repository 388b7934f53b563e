"""The result of a test of a connectome's measure."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._utils.plots import viz
from ..links import Columns, PairTable, mni_columns, shown_cells
from ._sample import OF_PAIRS, UNITS, Sample, unfolded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._connectome import Connectome

_PRINTED = 3  # rows of each band
_SHOWN = {
    "band": ("band", "{}"),
    "region": ("region", "{}"),
    "source": ("source", "{}"),
    "target": ("target", "{}"),
    "effect": ("effect", "{:+.3g}"),
    "effect_low": ("from", "{:+.3g}"),
    "effect_high": ("to", "{:+.3g}"),
    "p_value": ("p", "{:.2g}"),
    "power_differs": ("power differs too", "{}"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConnectomeEffect(PairTable):
    """How a measure differs between conditions or groups, or goes with a covariate.

    Arrays are shaped as the measure: (band, region), or (band, target, source). Printing lists each
    band's largest significant effects. ``to_data_frame`` and ``to_csv`` have a row for each band
    and region, or for each band and pair. A pair is listed once, in the direction of its mean flow,
    so a positive effect there is a stronger flow.

    Attributes
    ----------
    measure : str
        "power", "relative_power", "coupling" or "flow".
    contrast : str
        What ``effect`` is, such as "closed - open" or "slope on age".
    held_fixed : list of str
        The other terms of the model.
    bands : dict
        From the name of each band that was tested to its edges in Hz.
    effect : array
        The difference of the means, a minus b, or the slope for one unit of a covariate. Both
        kinds of power are in dB. Flow is per second and antisymmetric. Coupling is debiased, so
        that it does not depend on the number of epochs.
    interval : array, shape (..., 2)
        The confidence interval of each effect at 1 - ``alpha``, from Student's distribution. It
        holds for a region or pair chosen beforehand, and is not corrected.
    t_value : array
        The test's statistic, which allows for unequal variances.
    p_value : array
        Two-sided, by permutation, and corrected over all bands and regions or pairs. With the
        network correction it is that of the pair's component, and 1 outside of any.
    power_effect : array, shape (band, region) | None
        For coupling and flow, the same effect on power, in dB. None in a test of shared flow.
    power_differs : array of bool, shape (band, region) | None
        Whether the interval of that effect excludes zero. A louder source has more flow and
        coupling, so where either end's power differs, the link itself may be unchanged.
    alpha : float
        The family-wise error rate.
    correction : str
        "max" or "network".
    n_permutations : int
        The most rearrangements that the p-values rest on.
    notes : list of str
        What a reader of this result should know, among it the warnings that arose.
    """

    measure: str
    contrast: str
    held_fixed: list[str]
    bands: dict[str, tuple[float, float]]
    effect: np.ndarray
    interval: np.ndarray
    t_value: np.ndarray
    p_value: np.ndarray
    power_effect: np.ndarray | None
    power_differs: np.ndarray | None
    alpha: float
    correction: str
    n_permutations: int
    notes: list[str]
    _steps: list[str]
    _net: "Connectome"
    _sample: Sample

    @property
    def names(self) -> list[str]:
        """The regions."""
        return self._net.names

    @property
    def significant(self) -> np.ndarray:
        """Whether ``p_value`` is at most ``alpha``. For pairs it is symmetric."""
        return self.p_value <= self.alpha

    @property
    def unit(self) -> str:
        """The unit of a difference. Coupling has none."""
        return UNITS[self.measure]

    @property
    def means(self) -> dict[str, np.ndarray]:
        """The mean of each condition or group, with no covariate allowed for.

        Power is in dB re 1 (nA/mm)², and relative power in dB re the total.
        """
        values, weights = self._sample.values, self._sample.weights
        return {
            side: unfolded(np.average(values[rows], 0, weights[rows]), self.measure)
            for side, rows in self._sample.sides.items()
        }

    def plot(self, band: str | None = None, *, show: bool = True) -> "Figure":
        """Draw the effect on the cortex; see :func:`mne_mpss.viz.plot_effect`.

        Parameters
        ----------
        band : str | None
            The band. Defaults to all.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The picture.
        """
        return viz().plot_effect(self, band, show=show)

    def _listed(self) -> tuple[np.ndarray, ...]:
        """Index each cell once: the significant ones by falling size, then the rest by p."""
        is_listed = np.ones(self.effect.shape, bool)
        if self.measure in OF_PAIRS:
            is_listed = np.triu(is_listed, 1)
        if self.measure == "flow":
            mean = unfolded(np.average(self._sample.values, 0, self._sample.weights), "flow")
            is_listed = (mean > 0) | (mean == 0) & is_listed
        cells, rest = np.nonzero(is_listed), self.p_value * ~self.significant
        order = np.lexsort([-np.abs(self.effect[cells]), rest[cells]])
        return tuple(index[order] for index in cells)

    def _columns(self) -> Columns:
        cells = self._listed()
        bands, names = cells[0], np.array(self.names)
        ends = {"region": cells[1]} if len(cells) == 2 else {"source": cells[2], "target": cells[1]}
        arrays = {
            "measure": np.full(len(bands), self.measure),
            "contrast": np.full(len(bands), self.contrast),
            "band": np.array(list(self.bands))[bands],
            **{end: names[regions] for end, regions in ends.items()},
            "effect": self.effect[cells],
            "effect_low": self.interval[cells][:, 0],
            "effect_high": self.interval[cells][:, 1],
            "t_value": self.t_value[cells],
            "p_value": self.p_value[cells],
            "significant": self.significant[cells],
            **{f"mean_{side}": mean[cells] for side, mean in self.means.items()},
        }
        if self.power_effect is not None and self.power_differs is not None:
            arrays |= {f"{end}_power_db": self.power_effect[bands, ends[end]] for end in ends}
            at_ends = [self.power_differs[bands, regions] for regions in ends.values()]
            arrays["power_differs"] = np.logical_or(*at_ends)
        columns: Columns = {key: array.tolist() for key, array in arrays.items()}
        for end, regions in ends.items():
            columns |= mni_columns(self._net.mni[regions], f"{end}_" * (end != "region"))
        return columns

    def _count(self) -> int:
        return int(self.significant.sum()) // (1 + (self.measure in OF_PAIRS))

    def _summary(self) -> str:
        n_regions, cells = len(self.names), "regions"
        total = len(self.bands) * n_regions
        if self.measure in OF_PAIRS:
            total, cells = total * (n_regions - 1) // 2, "pairs"
        unit = f" ({self.unit})" * bool(self.unit)
        fixed = f", holding fixed {', '.join(self.held_fixed)}" * bool(self.held_fixed)
        return (
            f"{self.measure.replace('_', ' ')}{unit}, {self.contrast}{fixed}; "
            f"{self._sample.describe()}: {self._count()} of {total:,} {cells} over all bands are "
            f"significant at a family-wise error of {self.alpha:g}"
            + ", as parts of a network"
            * (self.correction == "network")
        )

    def _cells(self) -> list[list[str]]:
        rows = self.to_data_frame().query("significant").groupby("band").head(_PRINTED)
        return shown_cells(rows.to_dict("list"), _SHOWN, len(rows)) if len(rows) else []

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.notes])

    def _repr_html_(self) -> str:
        return super()._repr_html_() + "".join(f"<p>{html.escape(n)}</p>" for n in self.notes)
