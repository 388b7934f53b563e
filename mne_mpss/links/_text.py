"""Tables of pairs as text, HTML and CSV."""

import html
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from .._utils.tables import write_csv

if TYPE_CHECKING:
    from pandas import DataFrame

Columns = dict[str, list[object]]


class PairTable:
    """What results with a row per directed pair share. They give the three private methods."""

    def _columns(self) -> Columns:
        raise NotImplementedError

    def _summary(self) -> str:
        raise NotImplementedError

    def _cells(self) -> list[list[str]]:
        raise NotImplementedError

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
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        rows = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([f"<{type(self).__name__} | {self._summary()}>", *rows])

    def _repr_html_(self) -> str:
        rows = []
        for index, row in enumerate(self._cells()):
            tag = "td" if index else "th"
            rows.append("<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in row) + "</tr>")
        table = f'<table class="table table-sm">{"".join(rows)}</table>' if rows else ""
        return f"<p>{html.escape(self._summary())}</p>{table}"


def pair_columns(
    names: list[str], matrices: dict[str, np.ndarray], first: np.ndarray, then: np.ndarray
) -> Columns:
    """List the directed pairs: by falling ``first``, and among equals by falling ``then``."""
    targets, sources = np.nonzero(~np.eye(len(names), dtype=bool))
    order = np.lexsort((-then[targets, sources], -first[targets, sources].astype(int)))
    targets, sources = targets[order], sources[order]
    ends: Columns = {
        "source": [names[node] for node in sources],
        "target": [names[node] for node in targets],
    }
    return ends | {key: matrix[targets, sources].tolist() for key, matrix in matrices.items()}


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


def shown_cells(
    columns: Columns, styles: dict[str, tuple[str, str]], count: int
) -> list[list[str]]:
    """Return a header and the first ``count`` rows, in the (title, format) of each column."""
    shown = [
        [title, *(style.format(value) for value in columns[key][:count])]
        for key, (title, style) in styles.items()
        if key in columns
    ]
    return [
        [cell.replace("0.0e+00", "<1e-300") for cell in row] for row in zip(*shown, strict=True)
    ]
