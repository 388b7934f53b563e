import math

import pytest

from mne_mpss._utils.tables import read_table

PLAIN = "onset\tduration\ttrial_type\n0.5\tn/a\tgo µ\n12.25\t1\tno, stop\n"


def read(tmp_path, content):
    (tmp_path / "a.tsv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(tmp_path / "a.tsv", ["onset"])


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\t\n\t\t\n")),
        PLAIN.replace("\t", ";").replace(".", ","),
        PLAIN.replace("no, stop", '"no, stop"').replace("\t", ", "),
        "Events of run 1\n\n" + PLAIN.replace("onset", " Onset ").replace("n/a", "N/A"),
        PLAIN.replace("trial_type", "Trial Type"),
    ],
)
def test_tables_as_people_save_them_read_alike(tmp_path, content):
    table = read(tmp_path, content)
    assert table.numbers("onset") == [0.5, 12.25]
    assert math.isnan(table.numbers("duration")[0])
    assert table.columns["trial_type"] == ["go µ", "no, stop"]


def test_a_guessed_code_page_is_stated(tmp_path):
    with pytest.warns(RuntimeWarning, match="Windows-1252"):
        table = read(tmp_path, PLAIN.replace("go µ", "départ").encode("cp1252"))
    assert table.columns["trial_type"][0] == "départ"


@pytest.mark.parametrize(
    ("content", "match"),
    [
        (PLAIN.replace("onset", "start"), "no header with the column onset.* start, duration"),
        ("\n", "no header with the column onset.* holds: nothing"),
        (PLAIN.replace("\tn/a", ""), "Line 2 .* 2 values for 3 columns"),
        (PLAIN.replace("12.25", "12 s"), "Line 3 .* '12 s' as onset"),
        (PLAIN.replace("0.5", "1").replace("12.25", "1,225"), "'1,225' as onset"),
        (PLAIN.replace("duration", "onset"), "two columns named onset"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_unclear_tables_are_refused_with_the_cause(tmp_path, content, match):
    with pytest.raises(ValueError, match=match):
        read(tmp_path, content).numbers("onset")
