"""A result that keeps its cleaned pieces, so that its conditions and covariates can be tested.

All epochs share the recording's filters and weights. Those know nothing of the conditions, so
exchanging epochs needs no refit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import ClassVar, Self

import numpy as np

from .._utils.checks import Seed, check_memory, listing
from ..node_links._series import epochs_named
from ..prepare._history import History
from ..stats._permutation import can_estimate
from ._clean import Cleaning, check_enough
from ._measures import Measure
from ._question import Asked, Question
from ._regions import Regions
from ._sample import Sample
from ._signals import Signals
from ._test import ConnectomeEffect, Settings, Term, measure_effect


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Measured:
    """What the tests need of a result. A subclass gives ``_kind`` and ``_of_pieces``.

    Its measures are those of that kind in the table. The fields are as on :class:`Connectome`.
    """

    _kind: ClassVar[str]

    bands: dict[str, tuple[float, float]]
    frequency_range: tuple[float, float]
    ch_names: list[str]
    cleaning: Cleaning
    _regions: Regions
    _signals: Signals
    sfreq: float | None = None
    history: History = field(default_factory=History)

    @property
    def names(self) -> list[str]:
        """The regions."""
        return list(self._regions.names)

    @property
    def positions(self) -> np.ndarray:
        """The regions' centres on the cortex, in metres in the MRI frame, shape (region, 3)."""
        return self._regions.positions

    @property
    def mni(self) -> np.ndarray:
        """The same in MNI305 coordinates, in mm; NaN where the head's are not known."""
        return self._regions.mni.copy()

    @property
    def _edges(self) -> np.ndarray:
        return np.array(list(self.bands.values()))

    def pick_condition(self, name: str) -> Self:
        """Return the values and tests of one condition's epochs.

        The filters and the flow's weights stay those of the whole recording, so that conditions
        are read out alike.

        Parameters
        ----------
        name : str
            A name of the epochs' ``event_id``, with MNE's ``/`` tags.

        Returns
        -------
        result : Connectome | Timeline
            That condition's.
        """
        return self._of_pieces(self._pieces_of(name))

    def compare(
        self,
        a: str,
        b: str,
        *,
        measure: str = "flow",
        bands: Sequence[str] | None = None,
        regions: Asked = None,
        lateral: bool = False,
        tmin: float | None = None,
        tmax: float | None = None,
        alpha: float = 0.05,
        correction: str = "max",
        n_permutations: int = 2000,
        rng: Seed = 0,
    ) -> ConnectomeEffect:
        """Test where two conditions differ, by exchanging their epochs.

        Both have the same read-out, and their numbers of epochs may differ. Conditions that came
        in blocks are exchanged by the block, and too few blocks give effects with no p-value. The
        result holds for this recording; for a group, see
        :func:`mne_mpss.study.compare_connectomes`.

        Parameters
        ----------
        a, b : str
            Names of the epochs' ``event_id``, with MNE's ``/`` tags.
        measure : "power" | "relative_power" | "coupling" | "flow"
            What to test. A timeline has "response" in place of "relative_power".
        bands : list of str | None
            The bands to test, and to correct over. Defaults to all.
        regions : list of str | dict | "lobes" | None
            The regions to test, and to correct over. A name without its side, such as
            "precentral", means both. A dict from a new name to such a list, or "lobes", pools
            regions by their mean. Defaults to all.
        lateral : bool
            Whether to test the left side less the right, of each region or pool. Of pairs, those
            within the left hemisphere less those within the right.
        tmin, tmax : float | None
            For a timeline, the window in seconds whose mean is tested. Defaults to each time.
        alpha : float
            The chance of any significant result where there is no effect.
        correction : "max" | "network" | "cluster"
            By the largest t, or for coupling and flow by the network-based statistic, which is
            more sensitive to spread-out effects but does not say which of its pairs differ.
            "cluster" does the same with a timeline's neighbouring times.
        n_permutations : int
            How many rearrangements are drawn.
        rng : int | numpy.random.Generator | None
            Seeds them.

        Returns
        -------
        result : ConnectomeEffect
            Of a minus b.
        """
        question, self = Question(regions, lateral, tmin, tmax), self._for_measure(measure)
        settings = Settings(measure, bands, alpha, correction, n_permutations, rng, question)
        chosen, epoch_of = settings.choose(self)[0], self._signals.epochs
        first, second = self._pieces_of(a), self._pieces_of(b)
        if len(np.intersect1d(first, second)):
            raise ValueError(
                f"Some epochs are both {a!r} and {b!r}. Compare conditions that share none."
            )
        pieces, tested = np.r_[first, second], None
        epochs = epoch_of[pieces[self._starts(pieces)]]
        in_a = np.isin(epochs, epoch_of[first])
        design = np.column_stack([np.ones(len(in_a)), in_a])
        if not can_estimate(design):
            raise ValueError(
                f"{a!r} and {b!r} have {in_a.sum()} and {np.sum(~in_a)} epochs, and the test "
                "exchanges whole epochs. Each condition needs several."
            )
        sample = self._sample(chosen, pieces, np.where(in_a, a, b))
        if not chosen.is_linear:
            # The test needs values that ignore the conditions, and the estimate each one's own.
            own = [chosen.means(self, each, self._starts(each))[0] for each in (first, second)]
            tested = question.narrow(sample).values
            sample = replace(sample, values=np.concatenate(own))
        term = Term(design, f"{a} - {b}", order=np.argsort(pieces[self._starts(pieces)]))
        return measure_effect(question.narrow(sample), term, settings, tested=tested)

    def regress(
        self,
        column: str,
        *,
        covariates: Sequence[str] = (),
        measure: str = "flow",
        bands: Sequence[str] | None = None,
        regions: Asked = None,
        lateral: bool = False,
        tmin: float | None = None,
        tmax: float | None = None,
        alpha: float = 0.05,
        correction: str = "max",
        n_permutations: int = 2000,
        rng: Seed = 0,
    ) -> ConnectomeEffect:
        """Test where a measure goes with a value of each epoch, such as its reaction time.

        Epochs with a missing value are left out. Conditions are pooled, so where they differ in
        that value, pick one first or give its code as a covariate. A value that changes slowly is
        exchanged in blocks, and one that changes too slowly gets slopes with no p-value.

        Parameters
        ----------
        column : str
            A numeric column that ``epochs.metadata`` had when the connectome was made.
        covariates : list of str
            Other columns to hold fixed, such as the trial's number.
        measure, bands, regions, lateral, tmin, tmax : optional
            As for :meth:`compare`.
        alpha, correction, n_permutations, rng : optional
            As for :meth:`compare`.

        Returns
        -------
        result : ConnectomeEffect
            Of the slope for one unit of the column.
        """
        question, self = Question(regions, lateral, tmin, tmax), self._for_measure(measure)
        settings = Settings(measure, bands, alpha, correction, n_permutations, rng, question)
        chosen, epoch_of = settings.choose(self)[0], self._signals.epochs
        others = [covariates] if isinstance(covariates, str) else list(covariates)
        table = np.column_stack([_column(self._signals, name) for name in [*others, column]])
        pieces = np.flatnonzero(np.isfinite(table).all(axis=1)[epoch_of])
        check_enough(len(pieces), f" with a value in {listing([column, *others])}")
        known = table[epoch_of[pieces[self._starts(pieces)]]]
        design = np.column_stack([np.ones(len(known)), known - known.mean(axis=0)])
        if not can_estimate(design):
            raise ValueError(
                f"The slope on {column!r} cannot be estimated: over the {len(known)} epochs, it or "
                "a covariate hardly varies, or follows from the others. Choose other columns."
            )
        notes = []
        if n_missing := len(np.unique(epoch_of)) - len(known):
            notes.append(f"{n_missing} epochs with a missing value were left out.")
        sample = question.narrow(self._sample(chosen, pieces, known[:, -1]))
        term = Term(design, f"slope on {column}", others, np.arange(len(design)))
        return measure_effect(sample, term, settings, notes)

    def _of_pieces(self, pieces: np.ndarray) -> Self:
        """Return the result for some of the pieces, with the read-out of them all."""
        raise NotImplementedError

    def _for_measure(self, name: str) -> "Measured":
        """Return the result with the pieces that this measure is tested on."""
        return self

    def _pieces_of(self, name: str) -> np.ndarray:
        epochs = epochs_named(name, self._signals.codes, self._signals.event_id)
        pieces = np.flatnonzero(np.isin(self._signals.epochs, epochs))
        check_enough(len(pieces), f" of condition {name!r}, less one for its mean")
        return pieces

    def _starts(self, pieces: np.ndarray) -> np.ndarray:
        """Return where each epoch starts among the pieces."""
        return np.flatnonzero(np.diff(self._signals.epochs[pieces], prepend=-1))

    def _sample(self, measure: Measure, pieces: np.ndarray, levels: np.ndarray) -> Sample:
        starts = self._starts(pieces)
        n_regions, axes = len(self.names), measure.axes(self).values()
        n_cells = prod(map(len, axes)) * (n_regions**2 / 2 if measure.is_of_pairs else n_regions)
        check_memory(
            24 * len(pieces) * n_cells,
            f"the {measure.title} of each of {len(starts)} epochs",
            "make it again with fewer regions or bands",
        )
        values, weights = measure.means(self, pieces, starts)
        return Sample(
            measure=measure,
            like=self,
            axes=measure.axes(self),
            values=values,
            power=measure.confound.means(self, pieces, starts)[0] if measure.confound else None,
            weights=weights,
            levels=levels,
            steps=self.history.describe(),
        )


def regions_of(result: Measured) -> Regions:
    """Return a result's regions, with their cortex."""
    return result._regions


def signals_of(result: Measured) -> Signals:
    """Return a result's cleaned pieces."""
    return result._signals


def _column(signals: Signals, name: str) -> np.ndarray:
    if not isinstance(name, str) or name not in signals.metadata:
        raise ValueError(
            f"epochs.metadata had no column {name!r} when the connectome was made. Its columns "
            f"were: {listing(list(signals.metadata), 20)}."
        )
    if (values := signals.metadata[name]) is None:
        raise ValueError(
            f"The column {name!r} of epochs.metadata does not hold numbers. Code it as numbers "
            "before making the connectome, or make it the epochs' events and use compare."
        )
    return values
