"""The fitted subjects of a group test."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from mne.utils import logger

from ..connectivity import LaggedConnectivity
from ..model import MPSS, read_lagged_connectivity
from ._batch import Study
from ._fingerprint import check_versions

Model: TypeAlias = MPSS | LaggedConnectivity | str | os.PathLike[str]
Models: TypeAlias = Study | Mapping[str, Model] | Iterable[Model]
Stored: TypeAlias = LaggedConnectivity | Path


def by_subject(models: Models) -> dict[str, Stored]:
    """Return each subject's connectivity, or the file that holds it."""
    if isinstance(models, Study):
        if models.failed:
            logger.info(f"Leaving out the subjects that failed: {', '.join(models.failed)}")
        models = models.paths
    if isinstance(models, str) or not isinstance(models, Iterable):
        raise TypeError(f"models must be a Study, a dict or a list, got {type(models).__name__}.")
    pairs = models.items() if isinstance(models, Mapping) else enumerate(models)
    subjects = {str(name): _connectivity_or_path(model) for name, model in pairs}
    if len(subjects) < 3:
        raise ValueError(f"A group test needs at least three subjects, got {len(subjects)}.")
    if len(set(subjects.values())) < len(subjects):
        raise ValueError("The same model is listed more than once. Pass one per subject.")
    check_versions(subjects.values())
    return subjects


@contextmanager
def opened(subject: str, model: Stored) -> Iterator[LaggedConnectivity]:
    """Yield a subject's connectivity, and put the subject's name on any refusal."""
    try:
        yield read_lagged_connectivity(model) if isinstance(model, Path) else model
    except ValueError as error:
        raise ValueError(f"Subject {subject}: {error}") from error


def _connectivity_or_path(model: Model) -> Stored:
    if isinstance(model, MPSS):
        return model.connectivity
    if isinstance(model, LaggedConnectivity):
        return model
    if isinstance(model, str | os.PathLike):
        return Path(model).expanduser().resolve()
    raise TypeError(
        f"Each model must be an MPSS, a LaggedConnectivity or a path, got {type(model).__name__}."
    )
