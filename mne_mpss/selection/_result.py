"""What a penalty search returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.plots import viz
from ..solvers import Penalties

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The prediction error over a grid of penalties.

    Attributes
    ----------
    grid : dict of str to array
        The values tried for each penalty, in the order given.
    fold_errors : array, shape (fold, ...)
        For each fold, the mean squared error of its held-out samples, per sensor. The other axes
        follow the keys of ``grid``. A fit that broke down has an infinite error.
    """

    grid: dict[str, np.ndarray]
    fold_errors: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """The mean error over the folds, with one axis per key of ``grid``."""
        return self.fold_errors.mean(axis=0)

    @property
    def best_index(self) -> tuple[int, ...]:
        """Where ``errors`` is least."""
        errors = self.errors
        return tuple(int(index) for index in np.unravel_index(errors.argmin(), errors.shape))

    @property
    def best(self) -> Penalties:
        """The penalties with the least error."""
        return penalties_at(self.grid, self.best_index)

    def plot(self, **kwargs: Any) -> "Figure":
        """Plot the error over the grid.

        Parameters
        ----------
        **kwargs : dict
            Passed to :func:`mne_mpss.viz.plot_cross_validation`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        return viz().plot_cross_validation(self, **kwargs)

    def __repr__(self) -> str:
        shape = " x ".join(str(len(values)) for values in self.grid.values())
        best = ", ".join(f"{name}={getattr(self.best, name):.4g}" for name in self.grid)
        return f"<CrossValidation | {len(self.fold_errors)} folds, grid of {shape}, best: {best}>"


def penalties_at(grid: dict[str, np.ndarray], index: tuple[int, ...]) -> Penalties:
    """Return the penalties at one point of a grid."""
    return Penalties(**{name: float(grid[name][i]) for name, i in zip(grid, index, strict=True)})
