"""Test one term of a design on a measure, in every band and region or pair."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from .._utils.checks import Seed, check_count, check_number, check_option
from .._utils.warn import warn
from ..stats import component_masses, estimate, linear_test
from ._effect import ConnectomeEffect
from ._sample import OF_PAIRS, UNITS, Sample, as_matrices, unfolded

if TYPE_CHECKING:
    from ._connectome import Connectome

_COMPONENT_P = 0.01  # a pair's own two-sided p-value, from which it joins a component


@dataclass(frozen=True)
class Settings:
    """The arguments that all tests of a connectome's measures share."""

    measure: str
    bands: Sequence[str] | str | None
    alpha: float
    correction: str
    n_permutations: int
    rng: Seed

    def __post_init__(self) -> None:
        check_option("measure", self.measure, UNITS)
        check_option("correction", self.correction, ("max", "network"))
        check_number("alpha", self.alpha, 0, 1, strict=True)
        if self.alpha * check_count("n_permutations", self.n_permutations, 20) < 1:
            raise ValueError(
                f"No p-value from {self.n_permutations} permutations can reach "
                f"alpha={self.alpha:g}. Pass n_permutations={int(np.ceil(10 / self.alpha))}."
            )
        if self.correction == "network" and self.measure not in OF_PAIRS:
            raise ValueError(
                'correction="network" joins pairs of regions, so it is for "coupling" and "flow". '
                f"Drop it for {self.measure!r}."
            )

    def pick_bands(self, present: dict[str, tuple[float, float]]) -> list[int]:
        """Return the indices of the bands to test."""
        wanted = [self.bands] if isinstance(self.bands, str) else self.bands
        if wanted is None:
            return list(range(len(present)))
        for name in list(wanted) or [""]:
            check_option("Each of bands", name, present)
        return [index for index, name in enumerate(present) if name in wanted]


@dataclass(frozen=True, eq=False)
class Term:
    """The last regressor of ``design`` (row, regressor), and the names of what else is in it."""

    design: np.ndarray
    contrast: str
    held_fixed: Sequence[str] = ()


def measure_effect(
    net: "Connectome",
    sample: Sample,
    term: Term,
    settings: Settings,
    notes: Sequence[str] = (),
    tested: np.ndarray | None = None,
) -> ConnectomeEffect:
    """Estimate and test a term. ``net`` gives the regions and the bands.

    ``tested`` stands in for the sample's values in the test, but not in the estimate.
    """
    measure, bands = settings.measure, settings.pick_bands(net.bands)
    sample, weights = sample.pick_bands(bands), sample.weights[: len(term.design)]

    def columns(values: np.ndarray) -> np.ndarray:
        chosen = np.subtract(*np.split(values, 2)) if sample.is_paired else values
        return chosen.reshape(len(chosen), -1)

    def by_band(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(bands), -1)

    found = estimate(columns(sample.values), term.design, weights)
    statistic = np.abs
    if settings.correction == "network":
        threshold, by_sign = stats.t.isf(_COMPONENT_P / 2, found.dof), measure != "flow"
        statistic = partial(  # type: ignore[assignment]
            component_masses, n_nodes=len(net.names), threshold=threshold, by_sign=by_sign
        )
    t_value, p_value, least = linear_test(
        columns(sample.values if tested is None else tested[:, bands]),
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
    if measure in OF_PAIRS and (term.design.shape[1] > 1 or sample.is_paired):
        power = estimate(columns(sample.power), term.design, weights)
        power_effect = by_band(power.effect)
        power_differs = by_band(power.interval(settings.alpha).prod(axis=1) > 0)
    limits = [unfolded(by_band(limit), measure) for limit in found.interval(settings.alpha).T]
    p_value = by_band(p_value)
    return ConnectomeEffect(
        measure=measure,
        contrast=term.contrast,
        held_fixed=list(term.held_fixed),
        bands=dict(list(net.bands.items())[band] for band in bands),
        effect=unfolded(by_band(found.effect), measure),
        interval=np.sort(np.stack(limits, axis=-1)),
        t_value=unfolded(by_band(t_value), measure),
        p_value=as_matrices(p_value, 1, diagonal=1) if measure in OF_PAIRS else p_value,
        power_effect=power_effect,
        power_differs=power_differs,
        alpha=float(settings.alpha),
        correction=settings.correction,
        n_permutations=settings.n_permutations,
        notes=list(notes),
        _steps=net.history.describe(),
        _net=net,
        _sample=sample,
    )


def too_few(counted: str, least: float, alpha: float) -> str:
    """Say that a test cannot succeed."""
    return (
        f"With only {counted}, no p-value can fall below {least:.2g}, so nothing can be "
        f"significant at alpha={alpha:g}. At 0.05 that takes six in all, or four a group."
    )
