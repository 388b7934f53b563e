"""Test a measure in every row and cell, by random signs or for a term of a design."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from .._utils.checks import Seed, check_count, check_number, check_option
from .._utils.messages import warn
from .._utils.plots import viz
from ..node_links._table import Columns, PairTable, mni_columns, shown_cells
from ..stats._blocks import Blocks
from ..stats._permutation import (
    Estimate,
    can_estimate,
    component_masses,
    estimate,
    linear_test,
    run_masses,
    sign_test_in_parts,
)
from ._measures import Measure, find_measure
from ._question import Question, pool_regions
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
_CLUSTER_P = 0.05  # the same for a cluster over time
_ARRAYS = ("effect", "interval", "t_value", "p_value")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConnectomeEffect(PairTable):
    """How a measure differs between conditions or groups, or goes with a covariate.

    Arrays are shaped as the measure, such as (band, region) or (band, target, source), over the
    regions that were asked for. A timeline's have time last, unless a window was given. Printing
    lists each band's largest significant effects. ``to_data_frame`` and ``to_csv`` have a row for
    each band, time, and region or pair. A pair is listed once, in the direction of its mean flow,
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
        network or the cluster correction it is that of the component or cluster, and 1 outside.
        NaN, as are ``t_value`` and ``interval``, if the design allows no test; ``notes`` says why.
    power_effect : array, shape (band, region) | None
        For coupling and flow, the same effect on power, in dB. None for shared flow, or no test.
    power_differs : array of bool, shape (band, region) | None
        Whether the interval of that effect excludes zero. A louder source has more flow and
        coupling, so where either end's power differs, the link itself may be unchanged.
    alpha : float
        The family-wise error rate.
    correction : str
        "max", "network" or "cluster".
    n_permutations : int
        The most rearrangements that the p-values rest on.
    n_blocks : int | None
        How many blocks of epochs there were to exchange, if single ones could not be.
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
    n_blocks: int | None
    notes: list[str]
    _sample: Sample

    @property
    def measure(self) -> str:
        """What was tested, such as "power" or "flow"."""
        return self._sample.measure.name

    @property
    def bands(self) -> dict[str, tuple[float, float]]:
        """From the name of each band that was tested to its edges in Hz."""
        return {name: self._sample.like.bands[name] for name in self._sample.axes.get("band", ())}

    @property
    def names(self) -> list[str]:
        """The regions."""
        return list(self._sample.regions.names)

    @property
    def times(self) -> np.ndarray | None:
        """The times in seconds along the last axis, if there is such an axis."""
        return np.array(list(self._sample.axes["time"])) if "time" in self._sample.axes else None

    @property
    def significant(self) -> np.ndarray:
        """Whether ``p_value`` is at most ``alpha``. For pairs it is symmetric."""
        return self.p_value <= self.alpha

    @property
    def is_tested(self) -> bool:
        """Whether the design allowed a test. If not, there are only the effects."""
        return bool(np.isfinite(self.p_value).all())

    @property
    def unit(self) -> str:
        """The unit of a difference. Coupling has none."""
        return self._sample.measure.unit

    @property
    def means(self) -> dict[str, np.ndarray]:
        """The mean of each condition or group, with no covariate allowed for.

        A connectome's power is in dB re 1 (nA/mm)², and relative power in dB re the total.
        """
        sample, means = self._sample, {}
        for side, members in sample.sides.items():
            known = np.ma.masked_invalid(sample.values[members])
            mean = np.ma.filled(np.ma.average(known, 0, sample.weights[members]), np.nan)
            means[side] = sample.measure.unfold(mean).reshape(self.effect.shape)
        return means

    def plot(self, band: str | None = None, **kwargs: Any) -> "Figure":
        """Draw the effect on the cortex; see :func:`mne_mpss.viz.plot_effect`."""
        return viz().plot_effect(self, band, **kwargs)

    def _columns(self) -> Columns:
        return with_rows(self)._columns_by_row()

    def _columns_by_row(self) -> Columns:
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
            columns |= mni_columns(
                sample.regions.mni[regions], "" if end == "region" else f"{end}_"
            )
        return columns

    def _summary(self) -> str:
        sample, whole = self._sample, with_rows(self)
        count = whole.significant[ranked_cells(whole)].sum()
        cells = "pairs" if sample.measure.is_of_pairs else "regions"
        fixed = f", holding fixed {', '.join(self.held_fixed)}" if self.held_fixed else ""
        if axes := [axis for axis in sample.axes if axis != "measure"]:
            cells += f" over all {'s and '.join(axes)}s"
        what = ", ".join(filter(None, [sample.measure.label(), sample.scope, self.contrast]))
        if not self.is_tested:
            return f"{what}{fixed}; {sample.describe()}: effects only, with no test"
        text = (
            f"{what}{fixed}; {sample.describe()}: {count} of {sample.values[0].size:,} {cells} are "
            f"significant at a family-wise error of {self.alpha:g}"
        )
        return text if self.correction == "max" else f"{text}, as parts of a {self.correction}"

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


def with_rows(result: ConnectomeEffect) -> ConnectomeEffect:
    """Return an effect whose arrays start with the rows, even if it has only the one."""
    sample = result._sample
    if sample.has_rows or result.effect.ndim == sample.values.ndim - 1 + sample.measure.is_of_pairs:
        return result
    return replace(result, **{name: getattr(result, name)[np.newaxis] for name in _ARRAYS})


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
    question: Question = field(default_factory=Question)

    def __post_init__(self) -> None:
        check_option("correction", self.correction, ("max", "network", "cluster"))
        check_number("alpha", self.alpha, 0, 1, strict=True)
        if self.alpha * check_count("n_permutations", self.n_permutations, 20) < 1:
            raise ValueError(
                f"No p-value from {self.n_permutations} permutations can reach "
                f"alpha={self.alpha:g}. Pass n_permutations={int(np.ceil(10 / self.alpha))}."
            )

    def choose(
        self, result: "Measured", measure: Measure | None = None
    ) -> tuple[Measure, list[int]]:
        """Return the measure and the indices of the rows to test, if the result has them."""
        measure = measure or find_measure(result, self.measure)
        if result is not None:
            pool_regions(result._regions, self.question.regions, self.question.lateral)
        if self.correction == "cluster" and (
            self.question.has_window or "time" not in measure.axes(result)
        ):
            raise ValueError(
                'correction="cluster" joins neighbouring times, so it is for a timeline, with no '
                "tmin or tmax. Drop it."
            )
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
    """The last regressor of ``design`` (n, regressor), and the names of what else is in it.

    If the n are epochs of one recording, ``order`` lists them as they followed in time.
    """

    design: np.ndarray
    contrast: str
    held_fixed: Sequence[str] = ()
    order: np.ndarray | None = None


def sign_test(
    scores: np.ndarray | Iterator[np.ndarray], n_permutations: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Test antisymmetric scores (piece, row, pair), or each row's in turn, by random signs.

    Return their mean, its t, and its p-value corrected within each row, as (row, target, source).
    """
    rows = scores.swapaxes(0, 1) if isinstance(scores, np.ndarray) else scores
    tests = []
    for row in rows:
        tests.append(sign_test_in_parts([row], len(row), n_permutations, rng))
        del row  # before the next is made
    mean, t_value, p_value = np.swapaxes(tests, 0, 1)
    return as_matrices(mean, -1), as_matrices(t_value, -1), as_matrices(p_value, 1, diagonal=1)


def measure_effect(
    sample: Sample,
    term: Term,
    settings: Settings,
    notes: Sequence[str] = (),
    tested: np.ndarray | None = None,
) -> ConnectomeEffect:
    """Estimate and test a term. ``tested`` stands in for the values in the test alone."""
    measure, rows = settings.choose(sample.like, sample.measure)
    sample, weights = sample.pick_rows(rows), sample.weights[: len(term.design)]
    order = slice(None) if term.order is None else term.order
    design, weights = term.design[order], weights[order]
    blocks = None if term.order is None else Blocks.of(design)
    can_test = blocks is None or blocks.allow(settings.alpha)
    runs = blocks if blocks and blocks.are_runs and can_test else None
    stretches, of_epochs = None if runs else blocks, weights
    if runs:
        design, weights = design[runs.starts], np.add.reduceat(weights, runs.starts)
    if blocks:
        notes = [*notes, blocks.describe(settings.alpha)]
    fit = stretches.estimate if stretches else _estimate_known

    def columns(values: np.ndarray) -> np.ndarray:
        chosen = np.subtract(*np.split(values, 2)) if sample.is_paired else values
        chosen = chosen.reshape(len(chosen), -1)[order]
        return runs.means(chosen, of_epochs) if runs else chosen

    def by_cell(values: np.ndarray) -> np.ndarray:
        return values.reshape(*sample.values.shape[1:-1], -1)

    found = fit(columns(sample.values), design, weights)
    tested = columns(sample.values if tested is None else tested[:, rows])
    if (missing := np.isnan(tested)).any():
        # What stands in says nothing of the term, so the rearrangements still give its null.
        middle = np.nansum(tested, axis=0) / (~missing).sum(axis=0).clip(1)
        tested = np.where(missing, 0 if term.design.shape[1] == 1 else middle, tested)
        notes = [
            *notes,
            f"{missing.sum()} of {missing.size} values are missing. They are left out of the "
            "estimates, and count as no effect in the test.",
        ]
    statistic: Callable[[np.ndarray], np.ndarray] = np.abs
    if settings.correction == "network":
        statistic = partial(
            component_masses,
            n_nodes=len(sample.regions.names),
            threshold=stats.t.isf(_COMPONENT_P / 2, np.max(found.dof)),
            by_sign=not measure.is_directed,
        )
    elif settings.correction == "cluster":
        threshold = stats.t.isf(_CLUSTER_P / 2, np.max(found.dof))
        statistic = partial(run_masses, shape=sample.values.shape[-2:], threshold=threshold)
    if can_test:
        draws = settings.n_permutations, np.random.default_rng(settings.rng)
        orders = stretches.orders(*draws) if stretches else None
        t_value, p_value, least = linear_test(
            tested, design, weights, *draws, statistic, orders=orders
        )
        if least > settings.alpha:
            notes = [*notes, too_few(sample.describe(), least, settings.alpha)]
            warn(notes[-1])
    else:
        t_value = p_value = np.full(len(found.effect), np.nan)
        found = replace(found, error=p_value)
        warn(notes[-1])

    power_effect = power_differs = None
    if measure.confound and sample.power is not None and can_test and not sample.is_lone_mean:
        power = fit(columns(sample.power), design, weights)
        differs = power.interval(settings.alpha).prod(axis=1) > 0
        power_effect, power_differs = (
            measure.confound.unfold(by_cell(each)) for each in (power.effect, differs)
        )
    limits = [measure.unfold(by_cell(limit)) for limit in found.interval(settings.alpha).T]
    p_value = by_cell(p_value)
    result = ConnectomeEffect(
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
        n_blocks=len(blocks) if blocks else None,
        notes=list(notes),
        _sample=sample,
    )
    if sample.has_rows:
        return result
    return replace(result, **{name: getattr(result, name)[0] for name in _ARRAYS})


def _estimate_known(values: np.ndarray, design: np.ndarray, weights: np.ndarray) -> Estimate:
    """Estimate each column from its rows that are not NaN."""
    found = estimate(values, design, weights)
    if not len(gaps := np.flatnonzero(np.isnan(found.effect))):
        return found
    dof = np.full(len(found.effect), found.dof)
    for column in gaps:
        if can_estimate(design[known := ~np.isnan(values[:, column])]):
            own = estimate(values[known, column, np.newaxis], design[known], weights[known])
            found.effect[column], found.error[column], dof[column] = (
                *own.effect,
                *own.error,
                own.dof,
            )
    return replace(found, dof=dof)


def too_few(counted: str, least: float, alpha: float) -> str:
    """Say that a test cannot succeed."""
    return (
        f"With only {counted}, no p-value can fall below {least:.2g}, so nothing can be "
        f"significant at alpha={alpha:g}. At 0.05 that takes six in all, or four a group."
    )
