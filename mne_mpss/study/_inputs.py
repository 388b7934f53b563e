"""One subject's inputs, given as objects, as paths or by a loader."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import mne

_READERS: dict[str, Callable[[Path], object] | None] = {
    "epochs": mne.read_epochs,
    "forward": mne.read_forward_solution,
    "noise_cov": mne.read_cov,
    "background": mne.read_epochs,
    "prior": None,
}
_POSITIONAL = ("epochs", "forward", "noise_cov")


def name_inputs(subject: str, given: object) -> dict[str, object]:
    """Return a tuple or dict of inputs as a dict, with paths that hold on any worker."""
    if isinstance(given, tuple | list) and len(given) in (2, 3):
        given = dict(zip(_POSITIONAL, given, strict=False))
    if not (isinstance(given, Mapping) and {"epochs", "forward"} <= set(given) <= set(_READERS)):
        raise TypeError(
            f"The inputs of {subject} must be (epochs, forward), (epochs, forward, noise_cov), a "
            "dict with the keys 'epochs', 'forward' and optionally 'noise_cov', 'background' and "
            f"'prior', or a function that returns one of these, got {given!r:.80}."
        )
    return {
        key: Path(value).expanduser().absolute()
        if _READERS[key] and isinstance(value, str | os.PathLike)
        else value
        for key, value in given.items()
        if value is not None or key in ("epochs", "forward")
    }


def read_inputs(inputs: Mapping[str, object]) -> dict[str, Any]:
    """Replace the paths by what they hold."""
    for key, value in inputs.items():
        if isinstance(value, Path) and not value.exists():
            raise FileNotFoundError(f"There is no file {value}, which was given as {key}.")
    return {
        key: reader(value) if (reader := _READERS[key]) and isinstance(value, Path) else value
        for key, value in inputs.items()
    }
