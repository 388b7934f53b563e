"""Paths that must not be shown, and files that must not be lost."""

import itertools
import os
import re
from pathlib import Path

_ABSOLUTE = re.compile(r"(?<![\w/\\…])(/|\\\\|[A-Za-z]:[/\\])")
_END_OF_NAME = re.compile(r"(?<![/\\])(?!\w)")


def without_folders(text: str) -> str:
    """Replace the folders of each absolute path by an ellipsis: they name people and places.

    Names may hold spaces, so it is the disk that tells where the folders end.
    """
    at = 0
    while match := _ABSOLUTE.search(text, at):
        start, at = match.span()
        ends = [end.start() for end in _END_OF_NAME.finditer(text, at)]
        # Unlike Path.is_dir, this takes a name that is too long or forbidden for no folder.
        if folders := [end for end in ends if os.path.isdir(text[start:end])]:  # noqa: PTH112
            text, at = f"{text[:start]}…{text[folders[-1] :]}", start + 1
    return text


def set_aside(path: Path) -> Path:
    """Rename a file to the first free name of ``<name>.old1``, ``<name>.old2`` and so on."""
    names = (path.with_name(f"{path.name}.old{count}") for count in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))
