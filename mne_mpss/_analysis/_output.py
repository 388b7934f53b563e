"""An output folder that gets all of its files or none."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory


@dataclass(frozen=True)
class OutputFolder:
    """The folder at ``path``, in which a command may write the files ``names``.

    They are first written within ``scratch``, or else beside the folder.
    """

    path: Path
    names: Sequence[str]
    overwrite: bool
    scratch: Path | None = None

    def check(self) -> None:
        """Raise unless the files can be written, leaving no trace."""
        self._check_names()
        with self._scratch():
            pass

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield a folder to write in, whose files move into place if all goes well.

        Earlier results that this run does not replace are removed: they describe another fit.
        """
        with self._scratch() as scratch:
            new, old = Path(scratch) / "new", Path(scratch) / "old"
            new.mkdir()
            old.mkdir()
            try:
                yield new
            except OSError as error:
                raise self._cannot_write(error) from error
            self._check_names()
            self.path.mkdir(parents=True, exist_ok=True)
            moves = [(self.path / name, old / name) for name in self._existing()]
            _move_all(moves + [(file, self.path / file.name) for file in sorted(new.iterdir())])

    def _existing(self) -> list[str]:
        paths = [self.path / name for name in self.names]
        return [path.name for path in paths if path.is_symlink() or path.exists()]

    def _check_names(self) -> None:
        existing = self._existing()
        for name in existing:
            if (self.path / name).is_dir():
                raise IsADirectoryError(f"{self.path / name} is a folder. Choose another --out.")
        if existing and not self.overwrite:
            raise FileExistsError(
                f"{self.path} already holds {', '.join(existing)}. Choose another --out, or pass "
                "--overwrite to replace them."
            )

    def _scratch(self) -> TemporaryDirectory[str]:
        """Make a hidden folder on the same file system, from which files move in one step."""
        path = self.path.absolute()
        nearest = next(at for at in (path, *path.parents) if at.is_symlink() or at.exists())
        if not nearest.is_dir():
            raise NotADirectoryError(f"{nearest} is not a folder. Choose another --out.")
        try:
            return TemporaryDirectory(prefix=".mne-mpss-", dir=self.scratch or nearest)
        except OSError as error:
            raise self._cannot_write(error) from error

    def _cannot_write(self, error: OSError) -> OSError:
        return OSError(f"Cannot write to {self.path}: {error.strerror or error}")


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or undo those that were made."""
    with ExitStack() as undo:
        for source, destination in moves:
            source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()
