"""Test a measure in every row and cell: by random signs, or for one term of a design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from .._utils.checks import Seed, check_count, check_number, check_option
from .._utils.warn import warn
from ..stats import component_masses, estimate, linear_test, paired_test, t_statistic
from ._effect import ConnectomeEffect
from ._measures import Measure, find_measure
from ._sample import Sample, as_matrices

if TYPE_CHECKING:
    from ._measured import Measured

_COMPONENT_P = 0.01  # a pair's own two-sided p-value, from which it joins a component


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
