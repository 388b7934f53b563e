"""What a BIDS folder holds: the recordings to fit, and the files that apply to each."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

_FORMATS = {
    "eeg": (".vhdr", ".edf", ".bdf", ".set"),
    "meg": (".fif", ".ds", ".con", ".sqd", ""),  # 4D/BTi is a folder with no extension
}
_OF_ONE_FIT = ("run", "split")  # recordings that differ only in these are fitted together
_ENTITY = re.compile(r"(?:^|_)([a-z]+)-([a-zA-Z0-9+]+)")
_MATCHED = ("sub", "ses", "task", "acq", "run")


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
    """Return the key-value pairs in a file's name."""
    return dict(_ENTITY.findall(name))


def find_fits(
    root: Path, subjects: list[str] | None, sessions: list[str] | None, tasks: list[str] | None
) -> list[Fit]:
    """List the fits that these labels select. None selects all."""
    if not root.is_dir():
        raise FileNotFoundError(f"The BIDS folder {root} does not exist.")
    recordings = [
        path
        for datatype, formats in _FORMATS.items()
        for pattern in (f"sub-*/{datatype}/sub-*", f"sub-*/ses-*/{datatype}/sub-*")
        for path in root.glob(pattern)
        if path.stem.endswith(f"_{datatype}")
        and path.suffix.lower() in formats
        and "task" in entities(path.name)
        and int(entities(path.name).get("split", 1)) == 1
        and entities(path.name)["sub"] != "emptyroom"
        and entities(path.name)["task"] != "noise"
    ]
    if not recordings:
        raise ValueError(
            f"{root} holds no EEG or MEG recording, such as sub-01/eeg/sub-01_task-rest_eeg.edf. "
            "Give the top of a BIDS folder."
        )
    for key, labels in (("sub", subjects), ("ses", sessions), ("task", tasks)):
        recordings = _select(recordings, key, labels)
    runs = defaultdict(list)
    for path in sorted(recordings, key=lambda path: path.name):
        pairs = entities(path.name).items()
        stem = "_".join(f"{key}-{value}" for key, value in pairs if key not in _OF_ONE_FIT)
        runs[stem, path.parent.name].append(path)
    return [Fit(root, *key, tuple(paths)) for key, paths in runs.items()]


def _select(recordings: list[Path], key: str, labels: list[str] | None) -> list[Path]:
    if labels is None:
        return recordings
    present = {entities(path.name).get(key, "") for path in recordings} - {""}
    wanted = [label.removeprefix(f"{key}-") for label in labels]
    if unknown := [label for label in wanted if label not in present]:
        raise ValueError(
            f"No selected recording has {key}-{unknown[0]}. The labels are: "
            f"{', '.join(sorted(present)) or 'none'}."
        )
    return [path for path in recordings if entities(path.name).get(key) in wanted]


def sidecars(run: Path, root: Path, ending: str) -> list[Path]:
    """Return the nearest files with this ending that apply to a run, by BIDS's inheritance."""
    for folder in run.parents:
        named = [path for path in folder.glob(f"*{ending}") if not path.name.startswith(".")]
        if found := best_matches(named, entities(run.name)):
            return found
        if folder == root:
            break
    return []


def sidecar(run: Path, root: Path, ending: str) -> Path | None:
    """Return the one such file, if there is any."""
    found = sidecars(run, root, ending)
    if len(found) > 1:
        raise ValueError(f"Both {found[0]} and {found[1].name} apply to {run.name}. Remove one.")
    return found[0] if found else None


def best_matches(paths: Iterable[Path], wanted: Mapping[str, str]) -> list[Path]:
    """Keep the files whose names contradict no entity, and of those the most specific."""
    scores = {}
    for path in sorted(paths):
        stated = {key: value for key, value in entities(path.name).items() if key in _MATCHED}
        if stated.items() <= wanted.items():
            scores[path] = len(stated)
    return [path for path, score in scores.items() if score == max(scores.values())]


def find_forward(fit: Fit, forwards: Sequence[Path]) -> Path | None:
    """Return the fit's own among the forward solutions of the derivatives, if there is one."""
    own = [path for path in forwards if entities(path.name).get("sub") == fit.subject]
    own = [path for path in own if path.parent.name not in set(_FORMATS) - {fit.datatype}]
    wanted = entities(fit.runs[0].name)
    # A forward that was made for another task still describes this session's head.
    found = best_matches(own, wanted) or [
        path for path in own if entities(path.name).get("ses") in (None, wanted.get("ses"))
    ]
    if len(found) > 1:
        raise ValueError(
            f"Both {found[0]} and {found[1]} could be the forward. Choose with --forward FILE, in "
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
