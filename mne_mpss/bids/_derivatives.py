"""The derivatives folder: its description, its file names, and the record of each result."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from .._analysis import FileNames
from .._utils.storage import write_atomically
from ..study import describe, differences
from ._layout import Fit
from ._read import read_json

_PROGRAM = "mne-mpss"
_DESCRIPTION = "dataset_description.json"
# BIDS has no names for these kinds of result yet.
_IGNORED = (
    "*_mpss.h5",
    "*_connectome.h5",
    "*_mpss.json",
    "*.stc",
    "*.csv",
    "*.html",
    "group_*.json",
)
_README = (
    "Cortical sources and their lagged links, as estimated by mne-mpss.\n\n"
    "Start with the files that end in _report.html. Each _mpss.h5 is a model for\n"
    "mne_mpss.read_mpss, and the .json beside it records its inputs and options.\n"
    "Each _connectome.h5 is for mne_mpss.read_connectome, and has its tables beside it.\n"
)
_CURE = "Choose another OUT_DIR, or pass --overwrite to replace the results."


def file_names(fit: Fit) -> FileNames:
    """Name a fit's results."""
    return FileNames(
        model=f"{fit.stem}_mpss.h5",
        mean=f"{fit.stem}_desc-mean_stc",
        rms=f"{fit.stem}_desc-rms_stc",
        links=f"{fit.stem}_links.csv",
        differences=f"{fit.stem}_differences.csv",
        report=f"{fit.stem}_report.html",
        nodes=f"{fit.stem}_nodes.csv",
        connectome=f"{fit.stem}_connectome.h5",
        connectome_table=f"{fit.stem}_desc-{{}}_connectome.csv",
    )


def record_path(out: Path, fit: Fit) -> Path:
    """Return where the record of a fit lies."""
    return out / fit.folder / f"{fit.stem}_mpss.json"


def check_destination(out: Path, root: Path) -> None:
    """Refuse a folder that holds raw data, or another program's results."""
    if out.resolve() == root.resolve():
        raise ValueError(f"OUT_DIR must not be BIDS_DIR. Use {root / 'derivatives' / _PROGRAM}.")
    if (out / _DESCRIPTION).exists():
        makers = read_json(out / _DESCRIPTION).get("GeneratedBy") or []
        if not any(isinstance(maker, dict) and maker.get("Name") == _PROGRAM for maker in makers):
            raise FileExistsError(f"{out} holds another data set. Choose another OUT_DIR.")


def describe_dataset(out: Path, root: Path) -> None:
    """Write the files that make the folder a BIDS derivative, where they are missing."""
    try:
        raw = Path(os.path.relpath(root, out)).as_posix()
    except ValueError:  # on another drive
        raw = root.as_uri()
    description = {
        "Name": "Cortical sources and their lagged links",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _PROGRAM, "Version": version(_PROGRAM)}],
        "SourceDatasets": [{"URL": root.as_uri()}],
        "DatasetLinks": {"raw": raw},
    }
    out.mkdir(parents=True, exist_ok=True)
    for name, text in [
        (_DESCRIPTION, json.dumps(description, indent=2) + "\n"),
        (".bidsignore", "\n".join(_IGNORED) + "\n"),
        ("README", _README),
    ]:
        if not (out / name).exists():
            write_atomically(out / name, text.encode(), overwrite=True)


@dataclass(frozen=True)
class Record:
    """A JSON file that says what a result was made from, so that a later call can reuse it."""

    path: Path
    options: Mapping[str, object]

    def check_options(self) -> None:
        """Refuse if a result exists that was made with other options."""
        if changed := self._changed("Options", describe(self.options)):
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in changed)
            raise FileExistsError(f"{self.path} records other options ({flags}). {_CURE}")

    def is_current(self, inputs: str, needed: Sequence[str]) -> bool:
        """Whether the result exists and is whole. Refuse one that was made from other inputs."""
        self.check_options()
        if changed := self._changed("Inputs", inputs):
            raise FileExistsError(
                f"{self.path} records other inputs ({', '.join(changed)}). {_CURE}"
            )
        return all(self.path.with_name(name).exists() for name in (self.path.name, *needed))

    def write(
        self,
        folder: Path,
        inputs: str,
        sources: Sequence[str],
        choices: list[str],
        cautions: list[str],
    ) -> None:
        """Write the record into ``folder``."""
        content = {
            "Sources": list(sources),
            "Options": json.loads(describe(self.options)),
            "Inputs": json.loads(inputs),
            "Choices": choices,
            "Warnings": cautions,
        }
        (folder / self.path.name).write_text(json.dumps(content, indent=2) + "\n", "utf-8")

    def _changed(self, key: str, wanted: str) -> list[str]:
        if not self.path.exists():
            return []
        return differences(json.dumps(read_json(self.path).get(key, {})), wanted)
