"""The values that a test rests on: one set for each epoch, or for each recording."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from ._measures import Measure
    from ._regions import Regions


Axes: TypeAlias = dict[str, dict[Any, str]]  # the title of each label along each named axis


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """A measure in n epochs or people.

    Attributes
    ----------
    measure : Measure
        What was measured.
    like : Measured | None
        A result that was made like those tested. None for a user's own arrays.
    axes : dict
        The measure's axes before the cells. The first is that of the rows.
    values : array, shape (n, row, ..., cell)
        In the measure's unit.
    power : array, shape (n, row, ..., region) | None
        The measure's confound.
    weights : array, shape (n,)
        How much each counts.
    levels : array of str or float, shape (n,)
        The condition or group of each, or its covariate.
    steps : list of str
        What was done to the data.
    names : list of str | None
        The people, or None for epochs.
    is_paired : bool
        Whether the second half has the same people as the first.
    is_change : bool
        Whether each value is itself the difference of two recordings.
    asked : Regions | None
        The regions that were kept or pooled, if not those of ``like``.
    scope : str
        Any window of time, and any difference of the sides, in words.
    is_lateral : bool
        Whether each value is the left side's less the right's.
    """

    measure: "Measure"
    like: Any
    axes: Axes
    values: np.ndarray
    power: np.ndarray | None
    weights: np.ndarray
    levels: np.ndarray
    steps: list[str]
    names: list[str] | None = None
    is_paired: bool = False
    is_change: bool = False
    asked: "Regions | None" = None
    scope: str = ""
    is_lateral: bool = False

    @property
    def regions(self) -> "Regions":
        """The regions of the cells."""
        return self.asked or self.like._regions

    @property
    def has_rows(self) -> bool:
        """Whether the user's arrays have the axis of the rows. A response has no bands."""
        return self.row_axis != "measure"

    @property
    def row_axis(self) -> str:
        """What a row is, such as "band"."""
        return next(iter(self.axes))

    @property
    def is_slope(self) -> bool:
        """Whether the levels are those of a covariate."""
        return self.levels.dtype.kind == "f"

    @property
    def is_lone_mean(self) -> bool:
        """Whether one group is tested against zero."""
        return len(self.sides) == 1 and not self.is_slope

    @property
    def sides(self) -> dict[str, np.ndarray]:
        """Which of the n each condition or group has. A covariate leaves them all in one."""
        if self.is_slope:
            return {"all": np.ones(len(self.levels), bool)}
        return {level: self.levels == level for level in dict.fromkeys(self.levels.tolist())}

    def pick_rows(self, rows: list[int]) -> "Sample":
        """Keep some of the rows."""
        titles = list(self.axes[self.row_axis].items())
        return replace(
            self,
            axes=self.axes | {self.row_axis: dict(titles[row] for row in rows)},
            values=self.values[:, rows],
            power=None if self.power is None else self.power[:, rows],
        )

    def changes(self) -> "Sample":
        """Turn a paired sample into each person's first values less the second."""
        assert self.is_paired and self.names is not None
        first = slice(len(self.names) // 2)
        return replace(
            self,
            values=np.subtract(*np.split(self.values, 2)),
            power=None if self.power is None else np.subtract(*np.split(self.power, 2)),
            weights=self.weights[first],
            levels=self.levels[first],
            names=self.names[first],
            is_paired=False,
            is_change=True,
        )

    def describe(self) -> str:
        """Count the epochs or people."""
        if self.is_paired:
            return f"{len(self.levels) // 2} people"
        counts = ", ".join(f"{members.sum()} {side}" for side, members in self.sides.items())
        total = f"{len(self.levels)} {'epochs' if self.names is None else 'people'}"
        return f"{total} ({counts})" if len(self.sides) > 1 else total


def as_matrices(values: np.ndarray, mirror: int, diagonal: float = 0) -> np.ndarray:
    """Unfold (row, ..., pair) into (row, region, region, ...), mirrored below the diagonal."""
    values = np.moveaxis(values, -1, 1)
    n_regions = round((1 + np.sqrt(1 + 8 * values.shape[1])) / 2)
    first, second = np.triu_indices(n_regions, 1)
    matrices = np.full((len(values), n_regions, n_regions, *values.shape[2:]), float(diagonal))
    matrices[:, first, second], matrices[:, second, first] = values, mirror * values
    return matrices
