"""The options of a fit, checked before any long work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import Seed, check_count, check_number
from ..head._atlas import template_atlas
from ..head._labels import AnyLabel, check_labels
from ..priors._basis import MAX_NODES, WHOLE_CORTEX
from ..selection._cross_validate import check_grid, strongest
from ..solvers._fit import Penalties, has_l1
from ..solvers._solve import check_solver, check_stopping

Prior: TypeAlias = str | Sequence[AnyLabel]
PenaltyChoice: TypeAlias = str | Penalties | Mapping[str, ArrayLike]
MAX_ORDER = 50


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The checked arguments of ``make_mpss``."""

    order: int | None  # None: chosen from the data
    prior: str | list[AnyLabel]
    solver: str
    penalties: Penalties | dict[str, np.ndarray] | None  # None: the default search
    n_components: int | None
    max_iter: int | None
    tol: float | None
    n_jobs: int | None
    rng: Seed
    epoch_length: float | None  # None: chosen from the good spans
    subjects_dir: str | Path | None
    preparation: dict[str, Any]  # for prepare, which checks them

    @property
    def strongest_penalties(self) -> Penalties | None:
        """The largest of each penalty that the user gave."""
        return strongest(self.penalties) if isinstance(self.penalties, dict) else self.penalties

    @property
    def is_whole_cortex(self) -> bool:
        """Whether every dipole is a source."""
        return self.prior in WHOLE_CORTEX

    @property
    def has_l1(self) -> bool:
        """Whether any fit will have an L1 penalty."""
        return self.strongest_penalties is not None and has_l1(self.strongest_penalties)


def check_options(
    *,
    order: int | str,
    prior: Prior,
    solver: str,
    penalties: PenaltyChoice,
    n_components: int | None,
    max_iter: int | None,
    tol: float | None,
    n_jobs: int | None,
    rng: Seed,
    epoch_length: float | None,
    subjects_dir: str | Path | None,
    **preparation: Any,
) -> FitOptions:
    """Refuse whatever can be refused without looking at the recording."""
    check_stopping(max_iter, tol)
    if preparation["depth"] is not None:
        check_number("depth", preparation["depth"], 0)
    if epoch_length is not None:
        epoch_length = check_number("epoch_length", epoch_length, 0, strict=True)
    options = FitOptions(
        order=_check_order(order),
        prior=_check_prior(prior),
        solver=solver,
        penalties=_check_penalties(penalties),
        n_components=None if n_components is None else check_count("n_components", n_components),
        max_iter=max_iter,
        tol=tol,
        n_jobs=check_n_jobs(n_jobs),
        rng=_check_rng(rng),
        epoch_length=epoch_length,
        subjects_dir=subjects_dir,
        preparation=preparation,
    )
    check_solver(solver, options.strongest_penalties, n_sources=0)
    if options.n_components is not None and not options.is_whole_cortex:
        raise ValueError(
            'n_components applies only to prior="uniform" or "adaptive". Leave it at None.'
        )
    if options.n_components is not None and options.has_l1:
        raise ValueError(
            "n_components cannot be combined with L1 penalties, which act on single dipoles. "
            'Use prior="focal" for a sparse network.'
        )
    return options


def check_n_jobs(n_jobs: object) -> int | None:
    """Accept what joblib does: None, a count, or a negative number that counts from all cores."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be None, a positive integer, or -1 for all cores, got {n_jobs!r}."
        )
    return int(n_jobs)


def _check_order(order: int | str) -> int | None:
    if isinstance(order, str):
        if order != "auto":
            raise ValueError(f"order must be an integer or 'auto', got {order!r}.")
        return None
    if check_count("order", order) > MAX_ORDER:
        raise ValueError(
            f"order must be at most {MAX_ORDER}, got {order}. To span longer lags, lower the "
            "sampling rate with epochs.resample."
        )
    return int(order)


def _check_prior(prior: Prior) -> str | list[AnyLabel]:
    if isinstance(prior, str) and prior in (*WHOLE_CORTEX, "focal"):
        return prior
    if isinstance(prior, str) and prior == "aparc":
        return list(template_atlas())
    try:
        labels = check_labels(prior)
    except TypeError:
        error = ValueError if isinstance(prior, str | list | tuple) else TypeError
        raise error(
            f"prior must be 'uniform', 'adaptive', 'focal' or a list of mne.Label, got "
            f"{prior!r:.80}."
        ) from None
    if len(labels) > MAX_NODES:
        raise ValueError(
            f"prior has {len(labels)} labels, and the limit is {MAX_NODES}. Choose fewer regions, "
            'or fit with prior="uniform" and summarise with conn.by_label(labels).'
        )
    return labels


def _check_penalties(penalties: PenaltyChoice) -> Penalties | dict[str, np.ndarray] | None:
    if isinstance(penalties, Penalties):
        return penalties
    if isinstance(penalties, Mapping):
        return check_grid(penalties)
    if isinstance(penalties, str) and penalties == "cv":
        return None
    raise (ValueError if isinstance(penalties, str) else TypeError)(
        "penalties must be 'cv', a Penalties, or a grid such as "
        f"{{'state': [0.1, 1], 'coef_l2': [100, 1000]}}, got {penalties!r:.80}."
    )


def _check_rng(rng: Seed) -> Seed:
    try:
        np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a non-negative integer, a numpy.random.Generator or None, got {rng!r}."
        ) from None
    return rng
