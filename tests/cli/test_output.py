from pathlib import Path

import pytest

from mne_mpss._pipeline.output import OutputFolder
from mne_mpss._utils.messages import without_folders
from mne_mpss.study._records import new_record


def write(folder, names, text="new", **options):
    output = OutputFolder(folder, "run.json", names, **{"overwrite": True} | options)
    with output.writing(new_record()) as scratch:
        for name in names:
            (scratch / name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != "run.json"}


@pytest.mark.parametrize("failing_move", range(6))
def test_a_failed_move_restores_every_old_file(tmp_path, monkeypatch, failing_move):
    write(tmp_path, "ab", "old")
    replace, moves = Path.replace, iter(range(99))

    def flaky(source, destination):
        if next(moves) == failing_move:
            raise PermissionError("in use")
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(PermissionError):
        write(tmp_path, "ab")
    assert contents(tmp_path) == {"a": "old", "b": "old"}
    write(tmp_path, "a")
    assert contents(tmp_path) == {"a": "new"}


@pytest.mark.parametrize("name", ["b", "run.json"])
@pytest.mark.parametrize("make", [Path.mkdir, Path.touch, lambda path: path.write_text("{}")])
def test_what_no_run_wrote_is_never_replaced(tmp_path, name, make):
    make(tmp_path / name)
    with pytest.raises(FileExistsError, match=f"holds {name}, which an earlier run did not"):
        write(tmp_path, "ab", former=["a", "b"])
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_an_edited_table_stays_and_a_damaged_model_goes(tmp_path):
    write(tmp_path, ["a.csv", "b.csv", "c.h5"], "old")
    for name in ("a.csv", "c.h5"):
        (tmp_path / name).write_text("changed")
    with pytest.raises(FileExistsError, match=r"holds a\.csv, .* edited"):
        write(tmp_path, ["a.csv"])
    write(tmp_path, ["c.h5"])
    assert contents(tmp_path) == {"a.csv": "changed", "c.h5": "new"}


def test_files_from_before_the_list_are_known_by_name_and_content(tmp_path):
    header = "source,target,significant,p_value\n"
    mine = {"links (edited).csv": header, "nodes.csv": "my,nodes\n"}
    old = {"report.html": "<title>MPSS fit of a.edf</title>", "links.csv": header, "a-lh.stc": ""}
    for name, text in (mine | old).items():
        (tmp_path / name).write_text(text)
    write(tmp_path, ["report.html"], former=[*old, "nodes.csv"])
    assert contents(tmp_path) == mine | {"report.html": "new"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Cannot read {}/a b.edf: cut short.", "Cannot read …/a b.edf: cut short."),
        ("No atlas in '{0}', nor in ({0}/absent/x).", "No atlas in '…', nor in (…/absent/x)."),
        ("auditory/left, 1 / 2, n/a and /", "auditory/left, 1 / 2, n/a and /"),
    ],
)
def test_folders_are_taken_out_of_a_message(tmp_path, text, expected):
    folder = tmp_path / "Jo Doe" / "clinic (east), 2"
    folder.mkdir(parents=True)
    assert without_folders(text.format(folder)) == expected
