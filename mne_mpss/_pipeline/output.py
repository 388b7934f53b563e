"""An output folder that gets all of its files or none, and in which only our own are replaced."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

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
    or else beside the folder.
    """

    path: Path
    record: str
    names: Sequence[str]
    overwrite: bool
    former: Sequence[str] = ()
    scratch: Path | None = None

    def saved(self, wanted: Record) -> Record:
        """Return the record of a result to resume from. Refuse one that was made otherwise."""
        saved = {} if self.overwrite else read_record(self.path / self.record)
        if why := mismatch(saved, wanted):
            raise FileExistsError(f"{self.path / self.record} {why}. {_CURE}")
        return saved

    def is_current(self, wanted: Record, needed: Iterable[str]) -> bool:
        """Tell whether the wanted result is there and whole, with the files ``needed``."""
        files = self.saved(wanted).get("Files", {})
        paths = {self.path / name: digest for name, digest in files.items()}
        return set(needed) <= set(files) and all(
            path.is_file() and (path.suffix not in _BINARY or file_digest(path) == digest)
            for path, digest in paths.items()
        )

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
            new, old = Path(scratch) / "new", Path(scratch) / "old"
            new.mkdir()
            old.mkdir()
            try:
                yield new
                files = {file.name: file_digest(file) for file in sorted(new.iterdir())}
                text = json.dumps(record | {"Files": files}, indent=2)
                (new / self.record).write_text(f"{text}\n", "utf-8")
            except OSError as error:
                raise self._cannot_write(error) from error
            moves = [(self.path / name, old / name) for name in self._replaceable(files)]
            self.path.mkdir(parents=True, exist_ok=True)
            _move_all(moves + [(new / name, self.path / name) for name in (self.record, *files)])

    def _replaceable(self, names: Iterable[str]) -> list[str]:
        """Return what an earlier run wrote, if that may go and nothing else has these names."""
        own, paths = self._own(), [self.path / name for name in (*names, self.record)]
        taken = [path.name for path in paths if path.is_symlink() or path.exists()]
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
            own = [p for p in listed if p.suffix in _BINARY or file_digest(p) == files[p.name]]
        else:
            own = [path for path in present if path.name in self.former and _has_signature(path)]
            if not (record or any(path.suffix in (".h5", ".html") for path in own)):
                return []
        names = [path.name for path in own]
        return [*names, self.record] if record else names

    def _scratch(self) -> TemporaryDirectory[str]:
        """Make a hidden folder on the same file system, from which files move in one step."""
        path = self.path.absolute()
        nearest = next(at for at in (path, *path.parents) if at.is_symlink() or at.exists())
        if not nearest.is_dir():
            raise NotADirectoryError(f"{nearest} is not a folder. Choose another output folder.")
        try:
            return TemporaryDirectory(prefix=".mne-mpss-", dir=self.scratch or nearest)
        except OSError as error:
            raise self._cannot_write(error) from error

    def _cannot_write(self, error: OSError) -> OSError:
        return OSError(f"Cannot write to {self.path}: {error.strerror or error}")


def _has_signature(path: Path) -> bool:
    return re.search(_SIGNATURES.get(path.suffix, b""), path.read_bytes()) is not None


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or undo those that were made."""
    with ExitStack() as undo:
        for source, destination in moves:
            source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()
