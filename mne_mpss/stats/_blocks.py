"""What may be exchanged within a recording, whose neighbouring epochs are alike.

If conditions or a covariate follow in a random order, that does no harm, and single epochs are
exchanged. Otherwise whole blocks are. They are chosen from the design alone.
"""

from dataclasses import dataclass
from math import comb, factorial

import numpy as np
from scipy import signal

from ._permutation import Estimate, estimate, residuals

_CLEAR = 2.0  # standard errors of the autocorrelation in a random order
_CUT_SHARE = 0.1  # of a slope's variance may come from epochs that a border parts, at worst
_FEWEST_STRETCHES = 6  # with fewer, a drift looks much the same in any order of them


@dataclass(frozen=True, eq=False)
class Blocks:
    """The block of each epoch. ``are_runs`` if each has one of two conditions, in turn."""

    labels: np.ndarray
    are_runs: bool

    @classmethod
    def of(cls, design: np.ndarray) -> "Blocks | None":
        """Return those for the last regressor of (epoch, regressor), or None if it needs none."""
        count = len(design)
        own = residuals(design[:, -1:], design, np.ones(count))[:, 0]
        # In a random order, each lag has a mean of about -1 / count.
        likeness = signal.correlate(own, own)[count:] + 1 / count
        near, reach = 1 + np.argmax(likeness[1:] <= 0), 1 + count // 10

        def is_clear(lags: np.ndarray) -> bool:
            return bool(lags.sum() >= _CLEAR * np.sqrt(len(lags) / count))

        if not (is_clear(likeness[:1]) or is_clear(likeness[:reach])):
            return None
        # A faint drift outlasts the first lag that chance puts below zero.
        alike = likeness[: near + reach if is_clear(likeness[near : near + reach]) else near]
        length = 2 * np.arange(1, len(alike) + 1) @ alike / (1 + 2 * alike.sum()) / _CUT_SHARE
        runs = np.r_[0, np.cumsum(np.diff(design[:, -1]) != 0)]
        if len(np.unique(design, axis=0)) == 2 and length <= 3 * count / (runs[-1] + 1):
            return cls(runs, True)
        return cls(np.arange(count) * max(int(count / max(length, 2)), 1) // count, False)

    def __len__(self) -> int:
        return int(self.labels[-1]) + 1

    @property
    def starts(self) -> np.ndarray:
        """The first epoch of each block."""
        return np.flatnonzero(np.diff(self.labels, prepend=-1))

    def allow(self, alpha: float) -> bool:
        """Tell whether there are enough for a p-value to reach ``alpha``."""
        count = len(self)
        if self.are_runs:
            return count > 3 and (2 - count % 2) / comb(count, count // 2) <= alpha
        return count >= _FEWEST_STRETCHES and 1 / factorial(count) <= alpha

    def describe(self, alpha: float) -> str:
        """Say what was exchanged, or why nothing can be."""
        design = f"The conditions came in {len(self)} blocks"
        if not self.are_runs:
            design = (
                "What is tested changes so slowly that the recording holds only "
                f"{len(self)} independent block{'s' if len(self) > 1 else ''} of it"
            )
        if self.allow(alpha):
            return f"{design}. Neighbouring epochs are alike, so the test exchanged whole blocks."
        return (
            f"There are no p-values. {design}, too few to tell an effect from a drift over time "
            f"at alpha={alpha:g}. Test over people, or alternate more often: 0.05 takes 7 blocks."
        )

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the weighted mean (block, column) of (epoch, column)."""
        sums = np.add.reduceat(values * weights[:, np.newaxis], self.starts)
        return sums / np.add.reduceat(weights, self.starts)[:, np.newaxis]

    def orders(self, n_permutations: int, rng: np.random.Generator) -> np.ndarray:
        """Return the epochs (rearrangement, epoch) with the blocks shuffled, the observed first."""
        places = np.tile(np.arange(len(self)), (n_permutations, 1))
        places[1:] = rng.permuted(places[1:], axis=1)
        return np.argsort(np.unique(places, axis=0)[:, self.labels], axis=1, kind="stable")

    def estimate(self, values: np.ndarray, design: np.ndarray, weights: np.ndarray) -> Estimate:
        """Fit as :func:`estimate` does, with errors that allow for dependence within the blocks."""
        roots = np.sqrt(weights)[:, np.newaxis]
        basis, triangle = np.linalg.qr(design * roots)
        left = values * roots - basis @ (basis.T @ (values * roots))
        parts = np.add.reduceat(basis[:, -1:] * left, self.starts) / triangle[-1, -1]
        dof = max(len(self) - design.shape[1], 1)
        error = np.sqrt(np.sum(parts**2, axis=0) * len(self) / dof)
        return Estimate(estimate(values, design, weights).effect, error, dof)
