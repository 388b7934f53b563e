"""The channels that the data, the forward and the noise share, and what is projected out."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.linalg import null_space, orth

from .._utils.checks import listing
from .._utils.messages import say, warn
from ._arguments import Instance
from ._history import History, leave_out

_CTF_SERIAL_NUMBER = re.compile(r"(?<=^m[lrz][a-z]\d\d)-\d+$|(?<=\d)-\d{3,}$")

SENSOR_TYPES = ("grad", "mag", "eeg")

_INDEPENDENT = 1e-2  # MNE's bound, below which projection vectors count as the same


def plain_name(name: str) -> str:
    """Return a name without case, spaces, padding dots or a CTF serial number."""
    return _CTF_SERIAL_NUMBER.sub("", "".join(name.split()).rstrip(".").casefold())


def match_names(names: Sequence[str], others: Sequence[str], sides: tuple[str, str]) -> np.ndarray:
    """Return the index in ``others`` of each name, or -1. Exact matches come first."""
    exact = {name: index for index, name in enumerate(others)}
    if len(exact) < len(others):
        repeated = sorted({name for index, name in enumerate(others) if exact[name] != index})
        raise ValueError(
            f"Channels {listing(repeated)} occur twice in the {sides[1]}. Give each its own name."
        )
    found = np.array([exact.get(name, -1) for name in names], int)
    ours, theirs = _unmatched(names, others), _unmatched(others, names)
    for key in sorted(ours.keys() & theirs.keys()):
        if len(ours[key]) > 1 or len(theirs[key]) > 1:
            raise ValueError(
                f"Channel names are ambiguous: {listing([names[i] for i in ours[key]])} in the "
                f"{sides[0]} could be {listing([others[i] for i in theirs[key]])} in the "
                f"{sides[1]}. Make them agree with rename_channels."
            )
        found[ours[key][0]] = theirs[key][0]
    return found


def _unmatched(names: Sequence[str], others: Sequence[str]) -> dict[str, list[int]]:
    taken = set(others)
    groups = defaultdict(list)
    for index, name in enumerate(names):
        if name not in taken:
            groups[plain_name(name)].append(index)
    return groups


@dataclass(frozen=True, eq=False)
class Channels:
    """Sensors, by their names in the data, their types and their positions in the forward."""

    names: list[str]
    types: np.ndarray
    positions: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, keep: np.ndarray) -> "Channels":
        names = np.array(self.names)[keep].tolist()
        return Channels(names, self.types[keep], self.positions[keep])

    @property
    def is_eeg(self) -> np.ndarray:
        """Whether each channel is an electrode."""
        return self.types == "eeg"

    def by_type(self) -> dict[str, np.ndarray]:
        """Return a mask for each sensor type that is present."""
        return {kind: self.types == kind for kind in SENSOR_TYPES if kind in self.types}

    def by_modality(self) -> dict[str, np.ndarray]:
        """Return a mask for MEG and one for EEG, where present."""
        masks = {"meg": ~self.is_eeg, "eeg": self.is_eeg}
        return {kind: mask for kind, mask in masks.items() if mask.any()}

    def type_means(self, values: np.ndarray) -> np.ndarray:
        """Return for each channel the mean of ``values`` over the channels of its type."""
        means = np.empty(len(self))
        for mask in self.by_type().values():
            means[mask] = values[mask].mean()
        return means

    def rows_in(self, names: list[str], what: str) -> np.ndarray:
        """Return each channel's index among ``names``, or -1."""
        return match_names(self.names, names, ("data", what))

    def describe(self) -> str:
        """Return the number of channels of each type, as text."""
        return ", ".join(f"{mask.sum()} {kind}" for kind, mask in self.by_type().items())


def choose_channels(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    background: Instance | None,
    history: History,
) -> Channels:
    """Return the good sensors that all inputs share, once those are known to agree on them."""
    channels = _common_channels(info, forward, history)
    if noise_cov is not None:
        names, bads = noise_cov.ch_names, noise_cov["bads"]
        channels = _shared_with_noise(channels, names, bads, "noise covariance", history)
    if background is not None:
        names, bads = background.ch_names, background.info["bads"]
        channels = _shared_with_noise(channels, names, bads, "background", history)
        _check_background(background.info, info, channels)
    ours, theirs = (compensation_grade(each, channels) for each in (info, forward["info"]))
    check_compensation(ours, "data", theirs, "forward")
    return channels


def _common_channels(info: mne.Info, forward: mne.Forward, history: History) -> Channels:
    """Return the good MEG and EEG channels of the data that the forward describes.

    They are sorted by name, so that nothing later can depend on the order of any input.
    """
    names, types = np.array(info.ch_names), np.array(info.get_channel_types())
    modelled = forward["info"]
    modelled_types = np.array(modelled.get_channel_types())
    rows = match_names(info.ch_names, modelled.ch_names, ("data", "forward"))
    check_derivation(info, np.flatnonzero(rows >= 0 if (rows >= 0).any() else types != ""), "data")
    good = np.isin(types, SENSOR_TYPES) & ~np.isin(names, info["bads"])
    spare = ~np.isin(np.arange(len(modelled_types)), rows)
    for kinds in (("grad", "mag"), ("eeg",)):
        ours, theirs = good & np.isin(types, kinds), spare & np.isin(modelled_types, kinds)
        n_matched = int((np.isin(types, kinds) & (rows >= 0)).sum())
        _check_leftovers(names[ours & (rows < 0)], np.array(modelled.ch_names)[theirs], n_matched)
    picks = np.array(sorted(np.flatnonzero(good & (rows >= 0)), key=lambda i: plain_name(names[i])))
    if not len(picks):
        raise ValueError(
            f"No good MEG or EEG channels in common. The data have {listing(names)}, with "
            f"{len(info['bads'])} marked bad; the forward has {listing(modelled.ch_names)}. Check "
            "info['bads'] and the channel types, or make the forward from the data's info."
        )
    check_types(names[picks], types[picks], modelled_types[rows[picks]], "forward")
    leave_out(history, names[np.isin(names, info["bads"])], "marked bad")
    leave_out(history, names[good & (rows < 0)], "not in the forward")
    if len(others := names[~np.isin(types, SENSOR_TYPES)]):
        say(f"    Not MEG or EEG sensors: {listing(others)}")
    positions = np.array([modelled["chs"][row]["loc"][:3] for row in rows[picks]], float)
    return Channels(names[picks].tolist(), types[picks], positions)


def _check_leftovers(ours: np.ndarray, theirs: np.ndarray, n_matched: int) -> None:
    """Unmatched names on both sides suggest two naming schemes rather than a subset."""
    if not (len(ours) and len(theirs)):
        return
    detail = (
        f"the data have {listing(ours)}, where the forward has {listing(theirs)}. Use "
        "rename_channels, or make the forward from the data's info."
    )
    if min(len(ours), len(theirs)) > n_matched:
        amount = "Few" if n_matched else "No"
        raise ValueError(f"{amount} channels in common between data and forward: {detail}")
    warn(f"Leaving out channels whose names match nothing: {detail}")


def check_types(names: np.ndarray, ours: np.ndarray, theirs: np.ndarray, what: str) -> None:
    """Raise if channels of the same name are of different types."""
    differ = ours != theirs
    if differ.any():
        raise ValueError(
            f"Channels {listing(names[differ])} are of type {ours[differ][0]} in the data but "
            f"{theirs[differ][0]} in the {what}. Correct that with set_channel_types."
        )


def check_derivation(info: mne.Info, picks: np.ndarray, what: str) -> None:
    """Raise for EEG that is no longer a potential against one common reference."""
    derivations = {
        FIFF.FIFFV_COIL_EEG_CSD: "current source density (CSD)",
        FIFF.FIFFV_COIL_EEG_BIPOLAR: "bipolar",
    }
    good = [info["chs"][pick] for pick in picks if info.ch_names[pick] not in info["bads"]]
    for coil, label in derivations.items():
        names = [
            ch["ch_name"]
            for ch in good
            if ch["coil_type"] == coil and ch["kind"] == FIFF.FIFFV_EEG_CH
        ]
        if names:
            raise ValueError(
                f"Channels {listing(names)} of the {what} are {label} derivations, which a "
                "forward does not describe. Pass the EEG from before that step, in any common "
                "reference, or drop these channels."
            )


def compensation_grade(info: mne.Info, channels: Channels) -> int:
    """Return the CTF compensation grade that bears on these channels."""
    return 0 if channels.is_eeg.all() else int(info.compensation_grade or 0)


def check_compensation(grade: int, what: str, other_grade: int, other: str) -> None:
    """Raise if two CTF compensation grades differ."""
    if grade != other_grade:
        raise ValueError(
            f"The CTF compensation grade is {grade} in the {what} but {other_grade} in the "
            f"{other}. Call apply_gradient_compensation({other_grade}) on the {what}, or make the "
            f"{other} at grade {grade}."
        )


def _shared_with_noise(
    channels: Channels, names: list[str], bads: list[str], what: str, history: History
) -> Channels:
    """Keep the channels that are present and good in a covariance or a background."""
    rows = channels.rows_in(names, what)
    keep = (rows >= 0) & ~np.isin(rows, [i for i, name in enumerate(names) if name in bads])
    if not keep.any():
        raise ValueError(
            f"No good channels in common between the data ({listing(channels.names)}) and the "
            f"{what} ({listing(names)}). Take the noise from the same sensors; an empty-room "
            "recording cannot describe EEG."
        )
    lost = channels[~keep]
    if any(keep[mask].mean() < 0.8 for mask in channels.by_type().values()):
        warn(
            f"Leaving out {lost.describe()} channels that are missing or bad in the {what}: "
            f"{listing(lost.names)}. To use them, take the noise from the baseline of this "
            "recording; an empty-room recording describes MEG only."
        )
    leave_out(history, lost.names, f"missing or bad in the {what}")
    return channels[keep]


def had_sss(info: mne.Info) -> bool:
    """Return whether the recording's history lists Maxwell filtering."""
    steps = info.get("proc_history") or []
    return any("in_order" in step.get("max_info", {}).get("sss_info", {}) for step in steps)


def _check_background(theirs: mne.Info, ours: mne.Info, channels: Channels) -> None:
    rows = channels.rows_in(theirs.ch_names, "background")
    check_derivation(theirs, rows, "background")
    types = np.array(theirs.get_channel_types(rows))
    check_types(np.array(channels.names), channels.types, types, "background")
    grade, data_grade = (compensation_grade(each, channels) for each in (theirs, ours))
    check_compensation(grade, "background", data_grade, "data")
    if not np.isclose(theirs["sfreq"], ours["sfreq"], rtol=1e-6):
        raise ValueError(
            f"The background is sampled at {theirs['sfreq']:g} Hz and the data at "
            f"{ours['sfreq']:g} Hz. Filter and resample both in the same way."
        )
    bands = [(info["highpass"], info["lowpass"]) for info in (theirs, ours)]
    if not np.allclose(bands[0], bands[1], rtol=0.1):
        raise ValueError(
            "The background is filtered to {:g}-{:g} Hz and the data to {:g}-{:g} Hz, so it "
            "misstates their noise. Filter both in the same way.".format(*bands[0], *bands[1])
        )
    if had_sss(theirs) != had_sss(ours) and not channels.is_eeg.all():
        raise ValueError(
            "Only one of the data and the background has been Maxwell filtered (SSS). "
            "Process both in the same way."
        )


def removed_patterns(
    projs: Iterable[mne.Projection], channels: Channels, others: np.ndarray | None = None
) -> np.ndarray:
    """Return orthonormal columns that span the projectors, the EEG reference and ``others``.

    A filter that is blind to these patterns gives one result whichever of them were removed
    before, and whichever channels were present at the time.
    """
    vectors = [channels.is_eeg.astype(float), *([] if others is None else others.T)]
    for proj in projs:
        if not is_pending_average(proj):
            vectors.extend(projection_vectors(proj, channels))
    # MEG and EEG stay in separate columns: their units are too far apart to mix.
    columns = [np.empty((len(channels), 0))]
    for mask in channels.by_modality().values():
        units = [part / np.linalg.norm(part) for part in np.array(vectors)[:, mask] if part.any()]
        if units:
            spanned = orth(np.unique(units, axis=0).T, rcond=_INDEPENDENT)
            columns.append(np.eye(len(channels))[:, mask] @ spanned)
    return np.hstack(columns)


def complement(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span what ``columns``, of unit norm or less, leave."""
    columns = columns[:, np.linalg.norm(columns, axis=0) > 1e-8]
    return null_space(columns.T, rcond=1e-8) if columns.size else np.eye(len(columns))


def is_pending_average(proj: mne.Projection) -> bool:
    """Return whether this is an average reference yet to be applied, which ours replaces."""
    return proj["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF and not proj["active"]


def projection_vectors(proj: mne.Projection, channels: Channels) -> np.ndarray:
    """Return a projector's vectors on these channels, shape (vector, channel)."""
    columns = channels.rows_in(proj["data"]["col_names"], f"projector {proj['desc']!r}")
    vectors = np.where(columns >= 0, np.asarray(proj["data"]["data"], float)[:, columns], 0.0)
    if not np.isfinite(vectors).all():
        raise ValueError(
            f"The projector {proj['desc']!r} holds non-finite values. Compute it again, or remove "
            "it with del_proj."
        )
    return vectors
