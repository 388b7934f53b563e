"""Text tables as people save them: in UTF-8, with any usual line ending and separator."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from .storage import write_atomically

_SEPARATORS = "\t;,| "
MISSING = ("", "n/a", "na", "nan", "#n/a", "null")
_RESAVE = "Save it with the encoding UTF-8, which Excel calls CSV UTF-8."
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    """Columns by lower-case name. A missing value is the empty string."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    separator: str

    def numbers(self, name: str) -> list[float]:
        """Return a column as numbers, with NaN where one is missing."""
        cells = ["" if cell.casefold() in MISSING else cell for cell in self.columns[name]]
        cells = [cell.replace("\N{MINUS SIGN}", "-") for cell in cells]
        with_comma = [cell for cell in cells if "," in cell]
        unclear = self.separator != ";" and all(map(_MAYBE_THOUSANDS.fullmatch, with_comma))
        if not (unclear or any("." in cell for cell in cells)):
            cells = [cell.replace(",", ".") for cell in cells]
        return [
            self._number(cell, name, line) for cell, line in zip(cells, self.lines, strict=True)
        ]

    def _number(self, cell: str, name: str, line: int) -> float:
        try:
            if not cell or math.isfinite(float(cell)):
                return float(cell or "nan")
        except ValueError:
            pass
        raise ValueError(
            f"Line {line} of {self.path} has {cell!r} as {name}. Write a plain number with a "
            "decimal point, such as 1234.5, or n/a."
        )


def read_text(path: Path) -> str:
    """Decode a text file, and end its lines with a newline."""
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(f"Line {line} of {path} is not text in UTF-8. {_RESAVE}") from None
    if "\0" in text:
        raise ValueError(f"{path} is not a text file in UTF-8, or is damaged. {_RESAVE}")
    return re.sub("\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def read_table(path: Path, required: Sequence[str], missing: Sequence[str] = MISSING) -> Table:
    """Read a table whose header is the first line that names the ``required`` columns.

    The words ``missing`` stand for no value. Among numbers, all the usual words do.
    """
    lines = read_text(path).split("\n")
    for start, line in enumerate(lines):
        for separator in _SEPARATORS:
            header = _names(_cells(line, separator))
            if set(required) <= set(header):
                return _table(
                    path, header, lines[start + 1 :], start + 2, separator, required, missing
                )
    first = next((line for line in lines if line.strip()), "")
    splits = (_names(_cells(first, separator)) for separator in _SEPARATORS)
    found = next((names for names in splits if len(names) > 1), _names([first]))
    absent = [name for name in required if name not in found]
    raise ValueError(
        f"{path} has no header with the column {' and '.join(absent)}. "
        f"Its first line holds: {', '.join(found) or 'nothing':.300}. Check the spelling, and "
        "that this line names the columns, separated by tabs."
    )


def write_csv(
    fname: str | PathLike[str], columns: Mapping[str, Iterable[object]], overwrite: bool = False
) -> None:
    """Write UTF-8 CSV."""
    write_atomically(fname, csv_text(columns).encode(), overwrite)


def csv_text(columns: Mapping[str, Iterable[object]], header: bool = True) -> str:
    """Return CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text, rows = io.StringIO(), list(zip(*columns.values(), strict=True))
    csv.writer(text).writerows(
        [
            f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
            for cell in row
        ]
        for row in ([tuple(columns), *rows] if header else rows)
    )
    return text.getvalue()


def _names(cells: list[str]) -> list[str]:
    return ["_".join(cell.casefold().split()) for cell in cells]


def _cells(line: str, separator: str) -> list[str]:
    text = line.strip() if separator == " " else line
    row = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    plain = (re.sub(r"[^\S ]", " ", cell.replace("\N{ZERO WIDTH SPACE}", "")) for cell in row)
    return [unicodedata.normalize("NFC", cell.strip()) for cell in plain]


def _table(
    path: Path,
    header: list[str],
    body: list[str],
    first: int,
    separator: str,
    required: Sequence[str],
    missing: Sequence[str],
) -> Table:
    while not header[-1]:
        header.pop()
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise ValueError(f"{path} has two columns named {repeated[0]}. Rename or remove one.")
    rows = {}
    for number, line in enumerate(body, first):
        cells = _cells(line, separator)
        values = ["" if cell.casefold() in missing else cell for cell in cells]
        is_header = _names(cells[: len(header)]) == header
        is_named = header[0] not in required and len(cells) == len(header) > 1  # as "#1" may be
        is_comment = line.startswith("#") and not (
            is_named or _SPREADSHEET_ERROR.fullmatch(cells[0])
        )
        if not any(values) or is_comment or is_header:
            continue
        if len(values) < len(header) or any(values[len(header) :]):
            raise ValueError(
                f"Line {number} of {path} has {len(values)} values for {len(header)} columns. "
                "Give every line one value per column, with n/a for a missing one."
            )
        rows[number] = values
    columns = {name: [row[index] for row in rows.values()] for index, name in enumerate(header)}
    return Table(path, columns, list(rows), separator)
