"""What a solver returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.memory import check_memory
from ._penalties import Penalties


class ConvergenceWarning(RuntimeWarning):
    """A fit stopped before it reached its tolerance."""


@dataclass(frozen=True, eq=False)
class Covariances:
    """The Gaussian model that ``solver="em"`` fits along with the coefficients.

    Attributes
    ----------
    noise : float
        The variance of the white noise at each sensor.
    innovation : array, shape (source, source)
        The covariance of the innovations.
    initial : array, shape (source, source)
        The covariance of each of the first ``order`` states of an epoch. It is set from the
        data's covariance and then held fixed.
    """

    noise: float
    innovation: np.ndarray
    initial: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of :func:`~mne_mpss.solve`.

    It is held in factored form, ``x = basis @ states``, with as many states as the gain has
    rank. ``x`` and ``coef`` are built when first asked for.

    Attributes
    ----------
    states : array, shape (epoch, state, time) or (state, time)
        The time courses in the basis.
    state_coef : array, shape (state, state, lag)
        The coefficients in the basis.
    basis : array, shape (source, state) | None
        Orthonormal source patterns. None if the states are the sources, as with L1 penalties
        and ``solver="em"``.
    objective : array, shape (n_iter,)
        The objective of :class:`~mne_mpss.Penalties` after each iteration. For ``solver="em"``,
        the negative log-likelihood divided by the number of samples in all epochs.
    converged : bool
        Whether the tolerance was reached. Always False for ``tol=0``.
    penalties : Penalties
        The penalties given.
    solver : str
        The solver given.
    covariances : Covariances | None
        The fitted covariances, for ``solver="em"``.
    log_likelihood : float | None
        The Gaussian log-likelihood of all observed samples, for ``solver="em"``.
    """

    states: np.ndarray
    state_coef: np.ndarray
    basis: np.ndarray | None
    objective: np.ndarray
    converged: bool
    penalties: Penalties
    solver: str
    covariances: Covariances | None = None
    log_likelihood: float | None = None

    @property
    def n_iter(self) -> int:
        """The number of iterations run."""
        return len(self.objective)

    @cached_property
    def x(self) -> np.ndarray:
        """The sources: (epoch, source, time), or (source, time) if ``y`` had no epoch axis."""
        return to_sources(self.states, self.basis)

    @cached_property
    def coef(self) -> np.ndarray:
        """The (target, source, lag) coefficients; ``[i, j, p]`` acts after ``p + 1`` samples."""
        if self.basis is None:
            return self.state_coef
        check_memory(
            8 * len(self.basis) ** 2 * self.state_coef.shape[-1],
            "building coef for every pair of sources",
            "take a block, basis[targets] @ state_coef[:, :, lag] @ basis[sources].T",
        )
        return (self.basis @ self.state_coef.transpose(2, 0, 1) @ self.basis.T).transpose(1, 2, 0)

    def __repr__(self) -> str:
        n_sources = len(self.state_coef if self.basis is None else self.basis)
        outcome = "converged" if self.converged else "stopped"
        return (
            f"<Fit | {self.solver}, {n_sources} sources, order {self.state_coef.shape[-1]}, "
            f"{outcome} after {self.n_iter} iterations, objective {self.objective[-1]:.6g}>"
        )


def to_sources(states: np.ndarray, basis: np.ndarray | None) -> np.ndarray:
    """Expand (..., state, time) to (..., source, time)."""
    if basis is None:
        return states
    check_memory(
        8 * states.size / basis.shape[1] * len(basis),
        "building the time course of every source",
        "expand fewer epochs at a time",
    )
    return basis @ states
