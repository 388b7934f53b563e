"""Test a measure in every row and cell, by random signs or for a term of a design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from .._utils.checks import Seed, check_count, check_number, check_option
from .._utils.messages import warn
from .._utils.plots import viz
from ..node_links._table import Columns, PairTable, mni_columns, shown_cells
from ..stats._permutation import component_masses, estimate, linear_test, paired_test, t_statistic
from ._measures import Measure, find_measure
from ._sample import Sample, as_matrices

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._measured import Measured


_PRINTED = 3  # lines for each band
_SHOWN = {
    "region": ("region", "{}"),
    "source": ("source", "{}"),
    "target": ("target", "{}"),
    "effect": ("effect", "{:+.3g}"),
    "effect_low": ("from", "{:+.3g}"),
    "effect_high": ("to", "{:+.3g}"),
    "p_value": ("p", "{:.2g}"),
    "power_differs": ("power differs too", "{}"),
}

_COMPONENT_P = 0.01  # a pair's own two-sided p-value, from which it joins a component


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConnectomeEffect(PairTable):
    """How a measure differs between conditions or groups, or goes with a covariate.

    Arrays are shaped as the measure: (band, region), or (band, target, source). Printing lists each
    band's largest significant effects. ``to_data_frame`` and ``to_csv`` have a row for each band
    and region, or for each band and pair. A pair is listed once, in the direction of its mean flow,
    so a positive effect there is a stronger flow.

    Attributes
    ----------
    contrast : str
        What ``effect`` is, such as "closed - open" or "slope on age".
    held_fixed : list of str
        The other terms of the model.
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

    contrast: str
    held_fixed: list[str]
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
    _sample: Sample

    @property
    def measure(self) -> str:
        """What was tested: "power", "relative_power", "coupling" or "flow"."""
        return self._sample.measure.name

    @property
    def bands(self) -> dict[str, tuple[float, float]]:
        """From the name of each band that was tested to its edges in Hz."""
        return {name: self._sample.like.bands[name] for name in self._sample.axes.get("band", ())}

    @property
    def names(self) -> list[str]:
        """The regions."""
        return self._sample.like.names

    @property
    def significant(self) -> np.ndarray:
        """Whether ``p_value`` is at most ``alpha``. For pairs it is symmetric."""
        return self.p_value <= self.alpha

    @property
    def unit(self) -> str:
        """The unit of a difference. Coupling has none."""
        return self._sample.measure.unit

    @property
    def means(self) -> dict[str, np.ndarray]:
        """The mean of each condition or group, with no covariate allowed for.

        Power is in dB re 1 (nA/mm)², and relative power in dB re the total.
        """
        values, weights = self._sample.values, self._sample.weights
        return {
            side: self._sample.measure.unfold(np.average(values[members], 0, weights[members]))
            for side, members in self._sample.sides.items()
        }

    def plot(self, band: str | None = None, *, show: bool = True) -> "Figure":
        """Draw the effect on the cortex; see :func:`mne_mpss.viz.plot_effect`."""
        return viz().plot_effect(self, band, show=show)

    def _columns(self) -> Columns:
        sample, cells = self._sample, ranked_cells(self)
        row, *further = cells
        if sample.measure.is_of_pairs:
            target, source, *further = further
            ends = {"source": source, "target": target}
        else:
            ends = {"region": further.pop(0)}
        along = zip(sample.axes.items(), (row, *further), strict=True)
        arrays = {
            "measure": np.full(len(row), self.measure),
            "contrast": np.full(len(row), self.contrast),
            **{axis: np.array(list(labels))[index] for (axis, labels), index in along},
            **{end: np.array(self.names)[regions] for end, regions in ends.items()},
            "effect": self.effect[cells],
            "effect_low": self.interval[cells][:, 0],
            "effect_high": self.interval[cells][:, 1],
            "t_value": self.t_value[cells],
            "p_value": self.p_value[cells],
            "significant": self.significant[cells],
            **{f"mean_{side}": mean[cells] for side, mean in self.means.items()},
        }
        if self.power_effect is not None and self.power_differs is not None:
            at = {end: (row, regions, *further) for end, regions in ends.items()}
            arrays |= {f"{end}_power_db": self.power_effect[at[end]] for end in ends}
            arrays["power_differs"] = np.logical_or(*(self.power_differs[at[end]] for end in ends))
        columns: Columns = {key: array.tolist() for key, array in arrays.items()}
        for end, regions in ends.items():
            columns |= mni_columns(sample.like.mni[regions], "" if end == "region" else f"{end}_")
        return columns

    def _summary(self) -> str:
        sample, count = self._sample, self.significant[ranked_cells(self)].sum()
        cells = "pairs" if sample.measure.is_of_pairs else "regions"
        fixed = f", holding fixed {', '.join(self.held_fixed)}" if self.held_fixed else ""
        text = (
            f"{sample.measure.label()}, {self.contrast}{fixed}; {sample.describe()}: {count} of "
            f"{sample.values[0].size:,} {cells} over all {'s and '.join(sample.axes)}s are "
            f"significant at a family-wise error of {self.alpha:g}"
        )
        return f"{text}, as parts of a network" if self.correction == "network" else text

    def _cells(self) -> list[list[str]]:
        found = self.to_data_frame().query("significant")
        found = found.groupby(self._sample.row_axis).head(_PRINTED)
        styles = {axis: (axis, "{}") for axis in self._sample.axes} | _SHOWN
        return shown_cells(found.to_dict("list"), styles)

    def _notes(self) -> list[str]:
        return self.notes


def sample_of(result: ConnectomeEffect) -> Sample:
    """Return what a test rests on: its measure, its regions, and each epoch's or person's value."""
    return result._sample


def ranked_cells(result: ConnectomeEffect) -> tuple[np.ndarray, ...]:
    """Index each cell once: the significant ones by falling size, then the rest by p.

    A directed pair is taken in the direction of its mean.
    """
    sample, shape = result._sample, result.effect.shape
    is_listed = np.ones(shape, bool)
    if sample.measure.is_of_pairs:
        is_listed = np.less(*np.indices(shape)[1:3])
    if sample.measure.is_directed:
        mean = sample.measure.unfold(np.average(sample.values, 0, sample.weights))
        is_listed = (mean > 0) | (mean == 0) & is_listed
    cells, rest = np.nonzero(is_listed), np.where(result.significant, 0, result.p_value)
    order = np.lexsort([-np.abs(result.effect[cells]), rest[cells]])
    return tuple(index[order] for index in cells)


@dataclass(frozen=True)
class Settings:
    """The arguments that all tests of a measure share. ``rows`` is the user's ``bands``."""

    measure: str
    rows: Sequence[str] | str | None
    alpha: float
    correction: str
    n_permutations: int
    rng: Seed

    def __post_init__(self) -> None:
        check_option("correction", self.correction, ("max", "network"))
        check_number("alpha", self.alpha, 0, 1, strict=True)
        if self.alpha * check_count("n_permutations", self.n_permutations, 20) < 1:
            raise ValueError(
                f"No p-value from {self.n_permutations} permutations can reach "
                f"alpha={self.alpha:g}. Pass n_permutations={int(np.ceil(10 / self.alpha))}."
            )

    def choose(self, result: "Measured") -> tuple[Measure, list[int]]:
        """Return the measure and the indices of the rows to test, if the result has them."""
        measure = find_measure(result, self.measure)
        if self.correction == "network" and not measure.is_of_pairs:
            raise ValueError(
                'correction="network" joins pairs of regions, so it is for measures of pairs. '
                f"Drop it for {self.measure!r}."
            )
        present, *_ = measure.axes(result).values()
        wanted = [self.rows] if isinstance(self.rows, str) else self.rows
        if wanted is None:
            return measure, list(range(len(present)))
        for name in list(wanted) or [""]:
            check_option("Each of bands", name, present)
        return measure, [index for index, name in enumerate(present) if name in wanted]


@dataclass(frozen=True, eq=False)
class Term:
    """The last regressor of ``design`` (n, regressor), and the names of what else is in it."""

    design: np.ndarray
    contrast: str
    held_fixed: Sequence[str] = ()


def sign_test(
    scores: np.ndarray, n_permutations: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Test antisymmetric scores (piece, row, pair) by giving each piece a random sign.

    Return their mean, its t, and its p-value corrected within each row, as (row, target, source).
    """
    p_values = [paired_test(row, n_permutations, rng)[0] for row in scores.swapaxes(0, 1)]
    return (
        as_matrices(scores.mean(axis=0, dtype=float), -1),
        as_matrices(t_statistic(scores), -1),
        as_matrices(np.array(p_values), 1, diagonal=1),
    )


def measure_effect(
    sample: Sample,
    term: Term,
    settings: Settings,
    notes: Sequence[str] = (),
    tested: np.ndarray | None = None,
) -> ConnectomeEffect:
    """Estimate and test a term. ``tested`` stands in for the values in the test alone."""
    measure, rows = settings.choose(sample.like)
    sample, weights = sample.pick_rows(rows), sample.weights[: len(term.design)]

    def columns(values: np.ndarray) -> np.ndarray:
        chosen = np.subtract(*np.split(values, 2)) if sample.is_paired else values
        return chosen.reshape(len(chosen), -1)

    def by_cell(values: np.ndarray) -> np.ndarray:
        return values.reshape(*sample.values.shape[1:-1], -1)

    found = estimate(columns(sample.values), term.design, weights)
    statistic: Callable[[np.ndarray], np.ndarray] = np.abs
    if settings.correction == "network":
        statistic = partial(
            component_masses,
            n_nodes=len(sample.like.names),
            threshold=stats.t.isf(_COMPONENT_P / 2, found.dof),
            by_sign=not measure.is_directed,
        )
    t_value, p_value, least = linear_test(
        columns(sample.values if tested is None else tested[:, rows]),
        term.design,
        weights,
        settings.n_permutations,
        np.random.default_rng(settings.rng),
        statistic,
    )
    if least > settings.alpha:
        notes = [*notes, too_few(sample.describe(), least, settings.alpha)]
        warn(notes[-1])

    power_effect = power_differs = None
    if measure.confound and sample.power is not None and not sample.is_lone_mean:
        power = estimate(columns(sample.power), term.design, weights)
        differs = power.interval(settings.alpha).prod(axis=1) > 0
        power_effect, power_differs = (
            measure.confound.unfold(by_cell(each)) for each in (power.effect, differs)
        )
    limits = [measure.unfold(by_cell(limit)) for limit in found.interval(settings.alpha).T]
    p_value = by_cell(p_value)
    return ConnectomeEffect(
        contrast=term.contrast,
        held_fixed=list(term.held_fixed),
        effect=measure.unfold(by_cell(found.effect)),
        interval=np.sort(np.stack(limits, axis=-1)),
        t_value=measure.unfold(by_cell(t_value)),
        p_value=as_matrices(p_value, 1, 1) if measure.is_of_pairs else measure.unfold(p_value),
        power_effect=power_effect,
        power_differs=power_differs,
        alpha=float(settings.alpha),
        correction=settings.correction,
        n_permutations=settings.n_permutations,
        notes=list(notes),
        _sample=sample,
    )


def too_few(counted: str, least: float, alpha: float) -> str:
    """Say that a test cannot succeed."""
    return (
        f"With only {counted}, no p-value can fall below {least:.2g}, so nothing can be "
        f"significant at alpha={alpha:g}. At 0.05 that takes six in all, or four a group."
    )
