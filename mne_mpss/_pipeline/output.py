"""An output folder that gets all of its files or none, and in which only our own are replaced."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from .._utils.messages import aside, warn
from .._utils.storage import scratch_folder
from ..study._records import Record, file_digest, mismatch, read_record

# If one of these differs from its record, it is damaged. Any other file has been edited.
_BINARY = (".h5", ".stc", ".fif")
# Up to 0.3.0 no record listed the files, so those are known by their names and their content.
_SIGNATURES = {
    ".h5": rb"\A\x89HDF(?s:.*?)mne-mpss",
    ".html": rb"<title>MPSS (fit of|group|demo)",
    ".csv": rb"\A(band,source,target,flow|band,region,power|source,target,significant"
    rb"|name,region,cluster|measure,contrast,band|participant_id,.*measure,band,region),",
    ".png": rb"\A\x89PNG",
}
_CURE = "Choose another output folder, or pass `overwrite=True` to replace the results."


@dataclass(frozen=True)
class OutputFolder:
    """The folder at ``path``, in which a run may write the files ``names``.

    The JSON file ``record`` lists what the last run wrote. Where there is no such list, an earlier
    version may have written the files ``former``. New files are first written within ``scratch``,
    or else beside the folder. With ``keep``, earlier results are renamed, not removed.
    """

    path: Path
    record: str
    names: Sequence[str]
    overwrite: bool
    former: Sequence[str] = ()
    scratch: Path | None = None
    keep: bool = False

    def saved(self, wanted: Record) -> Record:
        """Return the record of a result to resume from. Refuse one that was made otherwise."""
        saved = {} if self.overwrite else read_record(self.path / self.record)
        if why := mismatch(saved, wanted):
            raise FileExistsError(f"{self.path / self.record} {why}. {_CURE}")
        return saved

    def to_make(
        self, wanted: Record, needed: Iterable[str], fixed: Iterable[str] = ()
    ) -> "OutputFolder | None":
        """Return where to write the wanted result, or None if it is there with what is ``needed``.

        One that is damaged is made again. So is one whose inputs have since changed or grown,
        unless those are among the ``fixed``.
        """
        if self.overwrite:
            return self
        old, new = self.saved(wanted | {"Inputs": None}).get("Inputs", {}), wanted["Inputs"]
        is_outdated = old != new
        if old and (set(old) - set(new) or any(old.get(name) != new[name] for name in fixed)):
            self.saved(wanted)
        files = read_record(self.path / self.record).get("Files", {})
        is_whole = all(
            (path := self.path / name).is_file() and not _is_damaged(path, digest)
            for name, digest in files.items()
        )
        if is_whole and set(needed) <= set(files) and not is_outdated:
            return None
        return replace(self, overwrite=True, keep=is_outdated)

    def check(self) -> None:
        """Raise unless the files can be written, leaving no trace."""
        self._replaceable(self.names)
        with self._scratch():
            pass

    @contextmanager
    def writing(self, record: Record) -> Iterator[Path]:
        """Yield a folder to write in, whose files move into place if all goes well.

        Earlier results that this run does not replace are removed: they describe another fit.
        """
        with self._scratch() as scratch:
            new, old = scratch / "new", scratch / "old"
            new.mkdir()
            old.mkdir()
            try:
                yield new
                files = {file.name: file_digest(file) for file in sorted(new.iterdir())}
                text = json.dumps(record | {"Files": files}, indent=2)
                (new / self.record).write_text(f"{text}\n", "utf-8")
            except OSError as error:
                raise self._cannot_write(error) from error
            listed, moves = read_record(self.path / self.record).get("Files", {}), []
            for path in (self.path / name for name in self._replaceable(files)):
                # A table that seems cut short may have been edited.
                is_cut = path.suffix not in _BINARY and _is_damaged(path, listed.get(path.name))
                is_kept = (self.keep or is_cut) and path.stat().st_size
                moves.append((path, aside(path) if is_kept else old / path.name))
            if kept := [to.name for _, to in moves if to.parent != old]:
                warn(f"Outdated or damaged results were made again. Kept: {', '.join(kept)}.")
            self.path.mkdir(parents=True, exist_ok=True)
            _move_all(moves + [(new / name, self.path / name) for name in (self.record, *files)])

    def _replaceable(self, names: Iterable[str]) -> list[str]:
        """Return what an earlier run wrote, if that may go and nothing else has these names."""
        own, paths = self._own(), [self.path / name for name in (*names, self.record)]
        taken = [path.name for path in paths if path.is_symlink() or path.exists()]
        if own and self.keep and self.record not in own:  # the record was lost, and none is removed
            own += [name for name in taken if name not in own and (self.path / name).is_file()]
        if foreign := [name for name in taken if name not in own]:
            raise FileExistsError(
                f"{self.path} holds {', '.join(foreign)}, which an earlier run did not write or "
                "which was edited since. Not even `overwrite=True` replaces that. Rename it, or "
                "choose another output folder."
            )
        if own and not self.overwrite:
            raise FileExistsError(f"{self.path} already holds {', '.join(own)}. {_CURE}")
        return own

    def _own(self) -> list[str]:
        present = [path for path in sorted(self.path.glob("*")) if path.is_file()]
        record = read_record(self.path / self.record)
        if (files := record.get("Files")) is not None:
            listed = [path for path in present if path.name in files]
            own = [p for p in listed if file_digest(p) == files[p.name] or _is_damaged(p, "")]
        else:
            known = [*self.former, *self.names] if self.keep else self.former
            own = [path for path in present if path.name in known and _has_signature(path)]
            if not (record or any(path.suffix in (".h5", ".html") for path in own)):
                return []
        names = [path.name for path in own]
        return [*names, self.record] if record else names

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        path = self.path.absolute()
        nearest = next(at for at in (path, *path.parents) if at.is_symlink() or at.exists())
        if not nearest.is_dir():
            raise NotADirectoryError(f"{nearest} is not a folder. Choose another output folder.")
        with ExitStack() as stack:
            try:
                folder = stack.enter_context(scratch_folder(self.scratch or nearest))
            except OSError as error:
                raise self._cannot_write(error) from error
            yield folder

    def _cannot_write(self, error: OSError) -> OSError:
        return OSError(f"Cannot write to {self.path}: {error.strerror or error}")


def _is_damaged(path: Path, digest: str | None) -> bool:
    """Tell a file that differs from its record by damage from one that is the same or edited."""
    if digest is None or file_digest(path) == digest:
        return False
    if path.suffix in _BINARY:
        return True
    text = path.read_bytes()
    is_cut = b"</html>" not in text if b"<html" in text else b"\r\n" in text and text[-1:] != b"\n"
    return is_cut or not text or bytes(8) in text


def _has_signature(path: Path) -> bool:
    return re.search(_SIGNATURES.get(path.suffix, b""), path.read_bytes()) is not None


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or undo those that were made."""
    with ExitStack() as undo:
        for source, destination in moves:
            source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()
