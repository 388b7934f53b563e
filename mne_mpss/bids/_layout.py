"""What a BIDS folder holds: the recordings to fit, and the files that apply to each."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._utils.messages import warn

_FORMATS = {
    "eeg": (".vhdr", ".edf", ".bdf", ".set"),
    "meg": (".fif", ".ds", ".con", ".sqd", ""),  # 4D/BTi is a folder with no extension
}
_OF_ONE_FIT = ("run", "split")  # recordings that differ only in these are fitted together


@dataclass(frozen=True)
class Fit:
    """The runs of one subject, session and task. ``stem`` is how their names begin."""

    root: Path
    stem: str
    datatype: str
    runs: tuple[Path, ...]

    @property
    def subject(self) -> str:
        """The participant's label, without ``sub-``."""
        return entities(self.stem)["sub"]

    @property
    def name(self) -> str:
        """A name that no other fit has."""
        return f"{self.stem}_{self.datatype}"

    @property
    def folder(self) -> Path:
        """Where the runs lie, from the root."""
        return self.runs[0].parent.relative_to(self.root)


def entities(name: str) -> dict[str, str]:
    """Return the key-value pairs in a file's name, in their order."""
    from mne_bids import get_entities_from_fname
    from mne_bids.config import ALLOWED_PATH_ENTITIES_SHORT

    short = {long: key for key, long in ALLOWED_PATH_ENTITIES_SHORT.items()}
    found = get_entities_from_fname(name, on_error="ignore")
    pairs = [(short.get(key, key), value) for key, value in found.items() if value is not None]
    return dict(sorted(pairs, key=lambda pair: f"_{name}".find(f"_{pair[0]}-")))


def find_fits(root: Path, labels: Mapping[str, list[str] | None]) -> list[Fit]:
    """List the fits that the labels of each entity select. None selects all."""
    if not root.is_dir():
        raise FileNotFoundError(f"The BIDS folder {root} does not exist.")
    recordings = [
        path
        for datatype, formats in _FORMATS.items()
        for pattern in (f"sub-*/{datatype}/sub-*", f"sub-*/ses-*/{datatype}/sub-*")
        for path in sorted(root.glob(pattern))
        if path.stem.endswith(f"_{datatype}")
        and path.suffix.lower() in formats
        and _is_well_named(path, root)
        and _is_to_fit(entities(path.name))
    ]
    if not recordings:
        raise ValueError(
            f"{root} holds no EEG or MEG recording, such as sub-01/eeg/sub-01_task-rest_eeg.edf. "
            "Give the top of a BIDS folder."
        )
    for key, wanted in labels.items():
        recordings = _select(recordings, key, wanted)
    # The results of one chosen run must not pass for those of all.
    pooled = ("split",) if len(labels.get("run") or ()) == 1 else _OF_ONE_FIT
    runs = defaultdict(list)
    for path in sorted(recordings, key=lambda path: path.name):
        pairs = entities(path.name).items()
        stem = "_".join(f"{key}-{value}" for key, value in pairs if key not in pooled)
        runs[stem, path.parent.name].append(path)
    return [Fit(root, *key, tuple(paths)) for key, paths in runs.items()]


def _is_well_named(path: Path, root: Path) -> bool:
    """Warn of a name that is only read in part, or is another's: it might merge two people."""
    parts = [f"{key}-{value}" for key, value in entities(path.name).items()]
    folders = path.relative_to(root).parts[:-2]
    if "_".join([*parts, path.parent.name]) == path.stem and set(folders) <= set(parts):
        return True
    warn(
        f"{path.relative_to(root)} is left out, since its name is not valid BIDS. Labels must have "
        "no hyphen, dot or underscore, and be those of the folders."
    )
    return False


def _is_to_fit(found: Mapping[str, str]) -> bool:
    is_noise = found.get("sub") == "emptyroom" or found.get("task", "noise") == "noise"
    return not is_noise and found.get("split", "1").lstrip("0") == "1"


def _select(recordings: list[Path], key: str, labels: list[str] | None) -> list[Path]:
    if labels is None:
        return recordings

    def plain(label: str) -> str:
        return label.removeprefix(f"{key}-").lstrip("0" if key == "run" else "")

    own = {path: entities(path.name).get(key) for path in recordings}
    present = sorted(set(filter(None, own.values())))
    if unknown := [label for label in labels if plain(label) not in map(plain, present)]:
        raise ValueError(
            f"No selected recording has {key}-{unknown[0].removeprefix(f'{key}-')}. The labels "
            f"are: {', '.join(present) or 'none'}."
        )
    return [path for path, label in own.items() if label and plain(label) in map(plain, labels)]


def sidecars(
    run: Path, root: Path, ending: str, inherited: bool = False, space: str | None = None
) -> list[Path]:
    """Return the nearest files with this ending that apply to a run, by BIDS's inheritance.

    ``inherited`` adds the less specific ones and those further up, in that order. A file that
    names a ``space`` must name this one, unless it is "*". mne-bids would let a table of
    ``proc-sss`` apply to the recording that has no ``proc``.
    """
    found: list[Path] = []
    wanted = entities(run.name) | {"space": space or ""}
    for folder in run.parents:
        named = [*folder.glob(ending), *folder.glob(f"[!.]*_{ending}")]
        keys = {key for path in named for key in entities(path.name)}
        if space == "*":
            keys.discard("space")
        while best := best_matches(named, wanted, keys):
            found += best
            if not inherited:
                return found
            named = [path for path in named if path not in best]
        if folder == root:
            break
    return found


def sidecar(run: Path, root: Path, ending: str) -> Path | None:
    """Return the one such file, if there is any."""
    found = sidecars(run, root, ending)
    if len(found) > 1:
        raise ValueError(f"Both {found[0]} and {found[1].name} apply to {run.name}. Remove one.")
    return found[0] if found else None


def best_matches(
    paths: Iterable[Path], wanted: Mapping[str, str], keys: Collection[str]
) -> list[Path]:
    """Keep the files that contradict none of these entities, and of those the most specific."""
    scores = {}
    for path in sorted(paths):
        stated = {key: value for key, value in entities(path.name).items() if key in keys}
        if stated.items() <= wanted.items():
            scores[path] = len(stated)
    return [path for path, score in scores.items() if score == max(scores.values())]


def find_forward(fit: Fit, forwards: Sequence[Path]) -> Path | None:
    """Return the fit's own among the forward solutions of the derivatives, if there is one."""
    own = [path for path in forwards if entities(path.name).get("sub") == fit.subject]
    own = [path for path in own if path.parent.name not in set(_FORMATS) - {fit.datatype}]
    wanted = entities(fit.runs[0].name)
    # A forward that was made for another task still describes this session's head.
    found = best_matches(own, wanted, ("sub", "ses", "task", "acq", "run")) or [
        path for path in own if entities(path.name).get("ses") in (None, wanted.get("ses"))
    ]
    if len(found) > 1:
        raise ValueError(
            f"Both {found[0]} and {found[1]} could be the forward. Choose with `forward`, in "
            "which {subject} stands for the participant's label."
        )
    return found[0] if found else None


def list_forwards(root: Path) -> list[Path]:
    """List the forward solutions among the derivatives."""
    endings = ("fwd.fif", "fwd.fif.gz", "fwd.h5")
    return sorted(path for end in endings for path in root.glob(f"derivatives/**/sub-*[-_]{end}"))


def find_subjects_dir(root: Path) -> Path | None:
    """Return the FreeSurfer subjects among the derivatives, if there are any."""
    folders = (root / "derivatives" / "freesurfer" / name for name in ("subjects", ""))
    return next((folder for folder in folders if folder.is_dir()), None)
