"""The parts that the reports of connectomes, effects and groups share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np
from matplotlib.figure import Figure

from ._citations import methods_html
from ._page import Chapter, table

if TYPE_CHECKING:
    from pandas import DataFrame

Entry = str | tuple[Figure | np.ndarray, str]  # HTML, or a picture and its caption


def add_chapter(
    report: mne.Report, heading: str | None, tag: str, entries: Mapping[str, Entry]
) -> None:
    """Add each title's entry under one heading, leaving out the empty ones."""
    chapter = Chapter(report, heading, tag)
    for title, entry in entries.items():
        if isinstance(entry, str):
            chapter.html(title, entry)
        else:
            chapter.picture(title, *entry)


def add_methods(report: mne.Report, title: str, sentences: Iterable[str]) -> None:
    """Add the methods paragraph, with its references."""
    add_chapter(report, None, "methods", {title: methods_html(sentences)})


def frame_table(frame: "DataFrame", columns: Sequence[tuple[str, str]]) -> str:
    """Return a table with a column for each heading and template, which a row's values fill in."""
    words = {key: np.where(frame[key], "yes", "no") for key in frame.select_dtypes(bool)}
    rows = frame.assign(**words).to_dict("records")
    cells = [[template.format_map(row) for _, template in columns] for row in rows]
    return table([heading for heading, _ in columns], cells)
