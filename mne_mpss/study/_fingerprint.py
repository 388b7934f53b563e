"""Short descriptions of options and inputs, by which a saved fit is recognised."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from numbers import Real
from pathlib import Path

import mne
import numpy as np

from ..model import FitOptions
from ..solvers import Penalties


def describe_options(options: FitOptions) -> str:
    """Return, as JSON, every option that can change the result."""
    values = {field.name: getattr(options, field.name) for field in fields(options)}
    values |= values.pop("preparation")
    del values["n_jobs"]
    if values["undo_delays"]:  # as in every study from before there was a choice
        del values["undo_delays"]
    return describe(values)


def describe(values: Mapping[str, object]) -> str:
    """Return named values as JSON, with a digest in place of each file or MNE object."""
    return json.dumps(_plain(values), sort_keys=True)


def differences(saved: str, wanted: str) -> list[str]:
    """Return the names on which two descriptions disagree."""
    old, new = json.loads(saved), json.loads(wanted)
    return [name for name in sorted(old | new) if old.get(name) != new.get(name)]


def _plain(value: object) -> object:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Real):
        return int(value) if float(value).is_integer() else float(value)  # type: ignore[call-overload]
    if isinstance(value, Path):
        with value.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    if isinstance(value, Penalties):
        return _plain(asdict(value))
    if (parts := _essentials(value)) is not None:
        return _digest(parts)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    raise TypeError(f"A study cannot take a {type(value).__name__} as an input or an option.")


def _essentials(value: object) -> list[object] | None:
    """List what a fit depends on in an MNE object."""
    if isinstance(value, mne.BaseEpochs | mne.Evoked):
        # Reading epochs that are not loaded drops the bad ones, which must not reach the caller's.
        data = (value if value.preload else value.copy()).get_data()
        info = value.info
        projectors = [projector["data"]["data"] for projector in info["projs"]]
        nave = getattr(value, "nave", 1)
        return [data, value.times, nave, info.ch_names, info["bads"], info["lowpass"], *projectors]
    if isinstance(value, mne.Forward):
        return [value["sol"]["data"], value["source_rr"], value["source_nn"], value.ch_names]
    if isinstance(value, mne.Covariance):
        return [value.data, value.ch_names, value["bads"], value["nfree"]]
    if isinstance(value, mne.Label):
        return [value.name, value.hemi, value.vertices]
    if isinstance(value, mne.BiHemiLabel):
        return [value.name, value.lh.vertices, value.rh.vertices]
    return None


def _digest(parts: list[object]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(str(part.shape).encode())
            digest.update(np.ascontiguousarray(part, float).data)
        else:
            digest.update(json.dumps(_plain(part)).encode())
    return digest.hexdigest()
