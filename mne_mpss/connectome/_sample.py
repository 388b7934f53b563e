"""The values that a test rests on: one set for each epoch, or for each recording."""

from dataclasses import dataclass, replace

import numpy as np

# Power spans orders of magnitude between people, so it is compared in decibels.
UNITS = {"power": "dB", "relative_power": "dB", "coupling": "", "flow": "1/s"}
OF_PAIRS = ("coupling", "flow")
_ONE_NANOAMPERE_PER_MM = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """Values in the units of ``UNITS``. A cell is a region, or a pair of ``np.triu_indices``.

    Attributes
    ----------
    values : array, shape (row, band, cell)
        The measure.
    power : array, shape (row, band, region)
        The power beside it.
    weights : array, shape (row,)
        How much each row counts.
    levels : array of str or float, shape (row,)
        The condition or group of each row, or its covariate.
    names : list of str | None
        The person of each row, or None if the rows are epochs.
    is_paired : bool
        Whether the second half of the rows has the same people as the first.
    is_change : bool
        Whether each value is itself the difference of two recordings.
    """

    values: np.ndarray
    power: np.ndarray
    weights: np.ndarray
    levels: np.ndarray
    names: list[str] | None = None
    is_paired: bool = False
    is_change: bool = False

    @property
    def sides(self) -> dict[str, np.ndarray]:
        """Which rows each condition or group has. A covariate leaves them all in one."""
        if self.levels.dtype.kind == "f":
            return {"all": np.ones(len(self.levels), bool)}
        return {level: self.levels == level for level in dict.fromkeys(self.levels.tolist())}

    def pick_bands(self, bands: list[int]) -> "Sample":
        """Keep some of the bands."""
        return replace(self, values=self.values[:, bands], power=self.power[:, bands])

    def describe(self) -> str:
        """Count the epochs or people."""
        if self.is_paired:
            return f"{len(self.levels) // 2} people"
        counts = ", ".join(f"{rows.sum()} {side}" for side, rows in self.sides.items())
        total = f"{len(self.levels)} {'epochs' if self.names is None else 'people'}"
        return total + f" ({counts})" * (len(self.sides) > 1)


def in_decibels(power: np.ndarray, total: np.ndarray | None = None) -> np.ndarray:
    """Turn (A/m)² into dB re ``total``, or else re 1 (nA/mm)². Silence stays finite."""
    least = np.finfo(np.float32).tiny
    reference = _ONE_NANOAMPERE_PER_MM**2 if total is None else np.maximum(total, least)
    return 10 * np.log10(np.maximum(power, least) / reference)


def as_matrices(values: np.ndarray, mirror: int, diagonal: float = 0) -> np.ndarray:
    """Unfold (band, pair) into (band, region, region), times ``mirror`` below the diagonal."""
    n_regions = round((1 + np.sqrt(1 + 8 * values.shape[1])) / 2)
    first, second = np.triu_indices(n_regions, 1)
    matrices = np.full((len(values), n_regions, n_regions), float(diagonal))
    matrices[:, first, second], matrices[:, second, first] = values, mirror * values
    return matrices


def unfolded(values: np.ndarray, measure: str) -> np.ndarray:
    """Give (band, cell) the shape that the measure has in a connectome."""
    return as_matrices(values, -1 if measure == "flow" else 1) if measure in OF_PAIRS else values
