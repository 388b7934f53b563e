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
        *(PLAIN.encode(name) for name in ("utf-8", "utf-8-sig")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\t\n\t\t\n")),
        PLAIN.replace("\t", ";").replace(".", ","),
        PLAIN.replace("no, stop", '"no, stop"').replace("\t", ", "),
        "Events of run 1\n\n" + PLAIN.replace("onset", " Onset ").replace("n/a", "N/A"),
        PLAIN.replace("trial_type", "Trial Type").replace("go ", "go\xa0"),
        PLAIN.replace("0.5", "# a comment\n0.5"),
    ],
)
def test_tables_as_people_save_them_read_alike(tmp_path, content):
    table = read(tmp_path, content)
    assert table.numbers("onset") == [0.5, 12.25]
    assert math.isnan(table.numbers("duration")[0])
    assert table.columns["trial_type"] == ["go µ", "no, stop"]


@pytest.mark.parametrize(
    ("content", "match"),
    [
        (PLAIN.replace("onset", "start"), "no header with the column onset.* start, duration"),
        ("\n", "no header with the column onset.* holds: nothing"),
        (PLAIN.replace("\tn/a", ""), "Line 2 .* 2 values for 3 columns"),
        (PLAIN.replace("12.25", "12 s"), "Line 3 .* '12 s' as onset"),
        (PLAIN.replace("0.5", "1").replace("12.25", "1,225"), "'1,225' as onset"),
        (PLAIN.replace("duration", "onset"), "two columns named onset"),
        (PLAIN.encode("cp1252"), "Line 2 .* not text in UTF-8"),
        (PLAIN.encode("utf-16"), "Line 1 .* not text in UTF-8"),
        (PLAIN.encode("utf-16-be"), "in UTF-8"),
        (PLAIN.replace("12.25", "#DIV/0!"), "Line 3 .* '#DIV/0!' as onset"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_unclear_tables_are_refused_with_the_cause(tmp_path, content, match):
    with pytest.raises(ValueError, match=match):
        read(tmp_path, content).numbers("onset")
