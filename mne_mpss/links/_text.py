"""Tables of pairs as text, HTML and CSV."""

import html
from itertools import compress
from os import PathLike
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._utils.tables import write_csv

if TYPE_CHECKING:
    from pandas import DataFrame

Columns = dict[str, list[object]]
Styles = dict[str, tuple[str, str]]


class PairTable:
    """A result that prints as a table, and exports one.

    A subclass declares ``_shown``, the title and the format of each printed column, and
    ``_summary``. If its rows are the directed pairs of its ``names`` it gives ``_matrices``, and
    otherwise ``_columns``. The significant rows are printed, or all if there is no such column.
    """

    _shown: ClassVar[Styles] = {}

    def _summary(self) -> str:
        raise NotImplementedError

    def _matrices(self) -> dict[str, np.ndarray]:
        """Return each column as a matrix (target, source)."""
        raise NotImplementedError

    def _sort_keys(self) -> list[np.ndarray]:
        """Return the matrices by which the pairs are listed, smallest first; later break ties."""
        return [self._matrices()["p_value"]]

    def _notes(self) -> list[str]:
        """Return what is printed below the table."""
        return []

    def _columns(self) -> Columns:
        names = self.names  # type: ignore[attr-defined]
        targets, sources = np.nonzero(~np.eye(len(names), dtype=bool))
        order = np.lexsort([key[targets, sources] for key in reversed(self._sort_keys())])
        targets, sources = targets[order], sources[order]
        ends = {"source": [names[i] for i in sources], "target": [names[i] for i in targets]}
        return ends | {key: m[targets, sources].tolist() for key, m in self._matrices().items()}

    def _cells(self) -> list[list[str]]:
        """Return the header and the rows that are printed."""
        columns = self._columns()
        if "significant" in columns:
            chosen = columns["significant"]
            columns = {key: list(compress(values, chosen)) for key, values in columns.items()}
        return shown_cells(columns, self._shown)

    def to_data_frame(self) -> "DataFrame":
        """Return the result as a table, the significant rows first.

        Returns
        -------
        table : pandas.DataFrame
            Unless the class says otherwise, with a row per directed pair, the columns ``source``
            and ``target``, and one for each matrix of the result.
        """
        import pandas as pd

        return pd.DataFrame(self._columns())

    def to_csv(self, fname: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the rows of :meth:`to_data_frame` as UTF-8 CSV.

        A name that a spreadsheet would run as a formula gets a leading apostrophe.

        Parameters
        ----------
        fname : path-like
            The file to write.
        overwrite : bool
            Whether to replace an existing file.
        """
        write_csv(fname, self._columns(), overwrite)

    def __repr__(self) -> str:
        lines = [f"<{type(self).__name__} | {self._summary()}>"]
        if len(cells := self._cells()) > 1:
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join(lines + self._notes())

    def _repr_html_(self) -> str:
        parts = [_tagged("p", [self._summary()])]
        if len(cells := self._cells()) > 1:
            rows = [_tagged("th", cells[0]), *(_tagged("td", row) for row in cells[1:])]
            body = "".join(f"<tr>{row}</tr>" for row in rows)
            parts.append(f'<table class="table table-sm">{body}</table>')
        return "".join(parts) + _tagged("p", self._notes())


def _tagged(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def mni_columns(mni: np.ndarray, prefix: str = "") -> Columns:
    """Return coordinates (row, 3) as three columns."""
    return {f"{prefix}mni_{axis}": mni[:, k].round(1).tolist() for k, axis in enumerate("xyz")}


def with_places(
    columns: Columns, names: list[str], regions: list[str] | None, mni: np.ndarray | None
) -> Columns:
    """Add the region and the MNI coordinates of each row's source and target, if they are known."""
    if regions is None or mni is None:
        return columns
    index = {name: node for node, name in enumerate(names)}
    for end in ("source", "target"):
        nodes = [index[str(name)] for name in columns[end]]
        columns = columns | {f"{end}_region": [regions[node] for node in nodes]}
        columns |= mni_columns(mni[nodes], f"{end}_")
    return columns


def shown_cells(columns: Columns, styles: Styles) -> list[list[str]]:
    """Return a header and the rows, in the (title, format) of each column."""
    shown = [
        [title, *(style.format(value) for value in columns[key])]
        for key, (title, style) in styles.items()
        if key in columns
    ]
    return [
        [cell.replace("0.0e+00", "<1e-300") for cell in row] for row in zip(*shown, strict=True)
    ]
