"""Read a fit's runs with mne-bids, and the positions of its electrodes."""

import csv
import json
import math
import shutil
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne

from ..._tables import read_table, read_text
from ..._warn import warn
from ...template import read_position_table
from .._log import RunLog
from .._read import check_edf_length, mark_boundaries, reading
from ._layout import Fit, entities, sidecar, sidecars

# What mne-bids says of files that we read ourselves or do not need.
_HARMLESS = (
    "Did not find any|participants.tsv file not found|Unable to map the following column|"
    "The unit for channel|Expected to find a single|Omitted .* annotation|Limited .* annotation"
)
_FRAMES = ("CapTrak", "ElektaNeuromag", "CTF", "EEGLAB")  # preferred where there are several


def input_files(fit: Fit) -> list[Path]:
    """List every file that reading the fit depends on."""
    files = []
    for run in fit.runs:
        for path in _companions(run):
            files += sorted(each for each in path.rglob("*") if each.is_file()) or [path]
        for ending in ("channels.tsv", "events.tsv", "electrodes.tsv", "coordsystem.json"):
            files += sidecars(run, fit.root, ending)
    return list(dict.fromkeys(files))


def read_runs(fit: Fit) -> list[mne.io.BaseRaw]:
    """Read the runs. A channel that is bad in one is marked bad in all."""
    raws = [_read_run(run, fit.root) for run in fit.runs]
    for run, raw in zip(fit.runs, raws, strict=True):
        for what, ours, first in [
            ("channels", raw.ch_names, raws[0].ch_names),
            ("channel types", raw.get_channel_types(), raws[0].get_channel_types()),
            ("sampling rates", raw.info["sfreq"], raws[0].info["sfreq"]),
        ]:
            if ours != first:
                raise ValueError(
                    f"{fit.runs[0].name} and {run.name} have different {what}, and so cannot be "
                    "fitted as one. Give them different acq- labels."
                )
    bads = [name for name in raws[0].ch_names if any(name in raw.info["bads"] for raw in raws)]
    for raw in raws:
        raw.info["bads"] = list(bads)
    return raws


def read_electrodes(fit: Fit, log: RunLog) -> tuple[mne.channels.DigMontage, str] | None:
    """Return the positions of ``electrodes.tsv`` and its name, if it has any."""
    tables = sidecars(fit.runs[0], fit.root, "electrodes.tsv")
    if not tables:
        return None
    path = min(tables, key=lambda path: entities(path.name).get("space") not in _FRAMES)
    system = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    montage = read_position_table(path, _fiducials(system) if system.exists() else None)
    if not montage.ch_names:
        log.note(f"{path.name} holds no positions.")
        return None
    return montage, path.name


def _fiducials(path: Path) -> dict[str, list[float]] | None:
    """Return the landmarks, if they are in the electrodes' frame and unit."""
    content = read_json(path)
    for kind in ("AnatomicalLandmark", "Fiducials"):
        agree = all(
            content.get(f"{kind}Coordinate{what}") in (None, content.get(f"EEGCoordinate{what}"))
            for what in ("System", "Units")
        )
        if agree and isinstance(content.get(f"{kind}Coordinates"), dict):
            return content[f"{kind}Coordinates"]
    return None


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object."""
    try:
        return dict(json.loads(read_text(path)))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path} is not a valid JSON object: {error}") from error


def _companions(run: Path) -> list[Path]:
    """List the run's own files, and for MEG the head shape and markers beside it."""
    datatype = run.parent.name
    start = run.stem.removesuffix(f"_{datatype}").partition("_split-")[0]
    return sorted(
        path
        for path in run.parent.iterdir()
        if path.suffix not in (".tsv", ".json")
        and (
            path.name.startswith((f"{start}_{datatype}", f"{start}_split-"))
            or (datatype == "meg" and path.stem.endswith(("_headshape", "_markers")))
        )
    )


def _read_run(run: Path, root: Path) -> mne.io.BaseRaw:
    """Show mne-bids the run in a folder of its own, with the tables as the standard has them."""
    import mne_bids

    with TemporaryDirectory() as scratch:
        folder = Path(scratch) / run.parent.relative_to(root)
        folder.mkdir(parents=True)
        for path in _companions(run):
            _link(path, folder / path.name)
        start = run.stem.removesuffix(run.parent.name)
        if channels := sidecar(run, root, "channels.tsv"):
            rows = _channel_rows(channels)
        if events := sidecar(run, root, "events.tsv"):
            _write(
                folder / f"{start}events.tsv",
                ("onset", "duration", "trial_type"),
                _event_rows(events),
            )

        def read() -> mne.io.BaseRaw:
            with reading(run, "recording"), warnings.catch_warnings():
                warnings.filterwarnings("ignore", _HARMLESS)
                path = mne_bids.get_bids_path_from_fname(folder / run.name, check=False)
                return mne_bids.read_raw_bids(path)

        with reading(run, "recording"):
            if run.suffix.lower() in (".edf", ".bdf"):
                check_edf_length(run)
        if channels:
            ordered = _in_order_of(read().ch_names, rows, channels)
            _write(folder / f"{start}channels.tsv", ("name", "type", "units", "status"), ordered)
        raw = read()
        with reading(run, "recording"):
            return mark_boundaries(raw.load_data())


def _channel_rows(path: Path) -> dict[str, tuple[str, str]]:
    """Return each channel's type and status."""
    table = read_table(path, ("name", "type"))
    names, statuses = table.columns["name"], table.columns.get("status") or [""] * len(table.lines)
    rows: dict[str, tuple[str, str]] = {}
    for line, name, kind, status in zip(
        table.lines, names, table.columns["type"], statuses, strict=True
    ):
        if status.casefold() not in ("good", "bad", ""):
            raise ValueError(f"Line {line} of {path} has the status {status!r}. Use good or bad.")
        row = kind.upper(), status.casefold() or "good"
        if rows.setdefault(name, row) != row:
            raise ValueError(f"Line {line} of {path} describes {name} a second time. Remove one.")
    return rows


def _in_order_of(
    names: list[str], rows: dict[str, tuple[str, str]], path: Path
) -> list[tuple[str, ...]]:
    """Match the table to the recording by name, since channels must keep the file's order."""
    by_key = {name.strip().casefold(): row for name, row in rows.items()}
    found = {name: rows.get(name) or by_key.get(name.strip().casefold()) for name in names}
    if missing := [name for name, row in found.items() if row is None and name != "STI 014"]:
        raise ValueError(
            f"{path} does not list the recording's channel {missing[0]!r}"
            f"{f' and {len(missing) - 1} more' * (len(missing) > 1)}. Give it a line per channel, "
            "with the names that the recording has."
        )
    return [(name, row[0] or "n/a", "n/a", row[1]) for name, row in found.items() if row]


def _event_rows(path: Path) -> list[tuple[float, float, str]]:
    table = read_table(path, ("onset", "duration"))
    naming = [
        table.columns[key] for key in ("trial_type", "value", "stim_type") if key in table.columns
    ]
    names = [
        next(filter(None, (column[row] for column in naming)), "event")
        for row in range(len(table.lines))
    ]
    events = zip(table.numbers("onset"), table.numbers("duration"), names, table.lines, strict=True)
    rows = []
    for onset, duration, name, line in events:
        if math.isnan(onset):
            warn(f"Line {line} of {path.name} has no onset, so its event {name!r} is left out.")
        else:
            rows.append((onset, duration if duration > 0 else 0.0, name))
    return rows


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([header, *rows])


def _link(source: Path, link: Path) -> None:
    try:
        link.symlink_to(source, source.is_dir())
    except OSError:  # as on Windows without the privilege
        (shutil.copytree if source.is_dir() else shutil.copyfile)(source, link)
