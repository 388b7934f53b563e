"""The result of the link tests, and its tables."""

import csv
import html
import io
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ..._checks import import_extra
from ..._storage import write_atomically

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SHOWN = {
    "source": ("source", "{}"),
    "target": ("target", "{}"),
    "lag_ms": ("lag (ms)", "{:.3g}"),
    "sign": ("sign", "{:+d}"),
    "effect": ("effect", "{:.4f}"),
    "effect_low": ("2.5%", "{:.4f}"),
    "effect_high": ("97.5%", "{:.4f}"),
    "p_value": ("p", "{:.1e}"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Links:
    """Tests of each directed pair of nodes, as :meth:`LaggedConnectivity.find_links` returns.

    Entry ``[i, j]`` is about the effect of node j on node i. Printing gives a table of the
    significant links.

    Attributes
    ----------
    names : list of str
        The nodes.
    tested : array of bool, shape (node,)
        False for nodes with no ongoing activity above the noise. Their pairs have p = 1.
    significant : array of bool, shape (target, source)
        Whether the link passes the false discovery rate, the least effect and, if asked for,
        the time-reversal check. False on the diagonal.
    p_value : array, shape (target, source)
        Uncorrected, from the likelihood ratio over all lags. 1 on the diagonal.
    q_value : array, shape (target, source)
        The p-values after Benjamini and Hochberg's correction.
    effect : array, shape (target, source)
        The deviance per sample that the link explains. It has no unit, and for noiseless series
        it is the Granger causality. Sensor noise makes it smaller.
    lag_ms : array, shape (target, source)
        The lag whose coefficient is most standard errors from zero, in ms. 0 on the diagonal.
    sign : array of int, shape (target, source)
        That coefficient's sign, in the polarity of the nodes' time courses. 0 on the diagonal.
    coef : array, shape (target, source, lag)
        The likelihood fit's coefficients, in the units of ``LaggedConnectivity.coef``. They are
        far less shrunk than those.
    alpha, min_effect : float
        The thresholds that were applied.
    survives_reversal : array of bool, shape (target, source) | None
        The time-reversal check, if asked for.
    effect_interval : array, shape (target, source, 2) | None
        95% bootstrap interval of ``effect``, if asked for.
    coef_interval : array, shape (target, source, lag, 2) | None
        95% bootstrap interval of ``coef``, if asked for.
    """

    names: list[str]
    tested: np.ndarray
    significant: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray
    effect: np.ndarray
    lag_ms: np.ndarray
    sign: np.ndarray
    coef: np.ndarray
    alpha: float
    min_effect: float
    survives_reversal: np.ndarray | None = None
    effect_interval: np.ndarray | None = None
    coef_interval: np.ndarray | None = None

    def to_data_frame(self) -> Any:
        """Return a row per directed pair: the significant ones first, then by falling effect.

        Returns
        -------
        table : pandas.DataFrame
            With columns ``source``, ``target``, ``significant``, ``p_value``, ``q_value``,
            ``effect``, ``lag_ms`` and ``sign``, and those of the checks that were asked for.
        """
        return import_extra("pandas", "Links.to_data_frame").DataFrame(self._columns())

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
        columns = self._columns()
        for key in ("source", "target"):
            columns[key] = ["'" * name.startswith(_FORMULA_STARTS) + name for name in columns[key]]
        text = io.StringIO()
        csv.writer(text).writerows([list(columns), *zip(*columns.values(), strict=True)])
        write_atomically(fname, text.getvalue().encode(), overwrite)

    def _columns(self) -> dict[str, list[Any]]:
        targets, sources = np.nonzero(~np.eye(len(self.names), dtype=bool))
        order = np.lexsort((-self.effect[targets, sources], ~self.significant[targets, sources]))
        targets, sources = targets[order], sources[order]
        keys = ["significant", "p_value", "q_value", "effect", "lag_ms", "sign"]
        matrices = {key: getattr(self, key) for key in keys}
        if self.survives_reversal is not None:
            matrices["survives_reversal"] = self.survives_reversal
        if self.effect_interval is not None:
            matrices["effect_low"], matrices["effect_high"] = self.effect_interval.transpose(
                2, 0, 1
            )
        return {
            "source": [self.names[node] for node in sources],
            "target": [self.names[node] for node in targets],
        } | {key: matrix[targets, sources].tolist() for key, matrix in matrices.items()}

    def _summary(self) -> str:
        n_nodes, untested = len(self.names), np.sum(~self.tested)
        return (
            f"{self.significant.sum()} of {n_nodes * (n_nodes - 1)} directed pairs significant "
            f"(FDR {self.alpha:g}, effect above {self.min_effect:g})"
        ) + (f"; {untested} nodes too weak to test" if untested and n_nodes > 1 else "")

    def _cells(self) -> list[list[str]]:
        """Return the header and the significant rows; nothing if there are none."""
        columns, count = self._columns(), self.significant.sum()
        shown = [
            [title, *(style.format(value) for value in columns[key][:count])]
            for key, (title, style) in _SHOWN.items()
            if key in columns
        ]
        cells = [list(row) for row in zip(*shown, strict=True)] if count else []
        return [[cell.replace("0.0e+00", "<1e-300") for cell in row] for row in cells]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        rows = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([f"<Links | {self._summary()}>", *rows])

    def _repr_html_(self) -> str:
        rows = []
        for index, row in enumerate(self._cells()):
            tag = "td" if index else "th"
            rows.append("<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in row) + "</tr>")
        table = f'<table class="table table-sm">{"".join(rows)}</table>' if rows else ""
        return f"<p>{self._summary()}</p>{table}"
