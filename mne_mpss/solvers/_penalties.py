"""The weights of the objective's terms."""

from dataclasses import dataclass, fields

import numpy as np

from .._utils.checks import check_number


@dataclass(frozen=True)
class Penalties:
    r"""The weights of the penalised state-space objective.

    With E epochs of T samples, the objective is ``1 / (2 T E)`` times

    .. math::

        \sum_t \|y_t - B x_t\|^2 + \lambda \sum_t \|v_t\|^2
        + \lambda_2^{x} \|x\|^2 + \lambda_2^{a} \|A\|^2
        + 2 \lambda_1^{x} \|x\|_1 + 2 \lambda_1^{a} \|A\|_1,

    summed over epochs. The innovation :math:`v_t` is :math:`x_t - \sum_p A_p x_{t-p}`, or
    :math:`x_t` itself in the first ``order`` samples of an epoch.

    Parameters
    ----------
    state : float
        :math:`\lambda`, on the innovations: the ratio of noise variance to innovation variance.
        It must be positive.
    source_l2 : float
        :math:`\lambda_2^{x}`, a ridge on the sources.
    coef_l2 : float
        :math:`\lambda_2^{a}`, a ridge on the coefficients. It competes with sums over all
        samples, so the same shrinkage takes a value proportional to ``T * E``.
    source_l1 : float
        :math:`\lambda_1^{x}`, which sets source samples to exactly zero.
    coef_l1 : float
        :math:`\lambda_1^{a}`, which sets coefficients to exactly zero.
    """

    state: float
    source_l2: float = 0.0
    coef_l2: float = 0.0
    source_l1: float = 0.0
    coef_l1: float = 0.0

    def __post_init__(self) -> None:
        for name in PENALTY_NAMES:
            label = f"The penalty {name}"
            value = check_number(label, getattr(self, name), 0, strict=name == "state")
            object.__setattr__(self, name, value)


PENALTY_NAMES = tuple(field.name for field in fields(Penalties))


def has_l1(penalties: Penalties) -> bool:
    """Tell whether a term depends on the basis of the sources."""
    return penalties.source_l1 > 0 or penalties.coef_l1 > 0


def quadratic_cost(
    penalties: Penalties,
    residual: np.ndarray,
    innovations: np.ndarray,
    states: np.ndarray,
    coef: np.ndarray,
) -> float:
    """Return the sum of the objective's squared terms."""
    weights = 1.0, penalties.state, penalties.source_l2, penalties.coef_l2
    terms = zip(weights, (residual, innovations, states, coef), strict=True)
    return sum(weight * float(np.vdot(values, values)) for weight, values in terms if weight)


def l1_cost(penalties: Penalties, states: np.ndarray, coef: np.ndarray) -> float:
    """Return the sum of the objective's L1 terms."""
    terms = (penalties.source_l1, states), (penalties.coef_l1, coef)
    return sum(2 * weight * float(np.abs(values).sum()) for weight, values in terms if weight)


def check_penalties(penalties: object) -> None:
    """Raise unless ``penalties`` is a Penalties."""
    if not isinstance(penalties, Penalties):
        raise TypeError(
            f"penalties must be a Penalties, such as Penalties(state=1.0), got {penalties!r}. "
            "To choose among several values, call cross_validate and pass its `best`."
        )


def naive_penalties(
    noise_var: float,
    state_var: float,
    *,
    source_var: float | None = None,
    coef_var: float | None = None,
    source_l1_var: float | None = None,
    coef_l1_var: float | None = None,
) -> Penalties:
    """Turn known variances into penalties: the paper's naive choice.

    Parameters
    ----------
    noise_var : float
        The variance (not the standard deviation) of the sensor noise.
    state_var : float
        The variance of the innovations. ``state`` is ``noise_var / state_var``.
    source_var, coef_var : float | None
        The variances of Gaussian priors on sources and coefficients. ``source_l2`` and
        ``coef_l2`` are ``noise_var`` divided by them. None is no prior.
    source_l1_var, coef_l1_var : float | None
        The parameters of the Laplace priors in the paper's Eqs. 7 and 8. ``source_l1`` and
        ``coef_l1`` are ``noise_var / 2`` divided by them. None is no prior.

    Returns
    -------
    penalties : Penalties
        The weights. At low signal-to-noise ratios they overfit; cross-validation does better.
    """
    noise_var = check_number("noise_var", noise_var, 0, strict=True)

    def ratio(name: str, variance: float | None) -> float:
        if variance is None:
            return 0.0
        return noise_var / check_number(name, variance, 0, strict=True)

    return Penalties(
        state=noise_var / check_number("state_var", state_var, 0, strict=True),
        source_l2=ratio("source_var", source_var),
        coef_l2=ratio("coef_var", coef_var),
        source_l1=ratio("source_l1_var", source_l1_var) / 2,
        coef_l1=ratio("coef_l1_var", coef_l1_var) / 2,
    )
