import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from mne_mpss._pipeline.output import OutputFolder
from mne_mpss._utils.messages import without_folders
from mne_mpss._utils.storage import scratch_folder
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


@pytest.mark.parametrize(
    ("name", "text", "n_kept"),
    [("a.h5", "", 0), ("a.csv", "", 0), ("a.csv", "x\r\n1", 1), ("a.html", "<html><p", 1)],
)
def test_a_damaged_or_outdated_result_is_made_again(tmp_path, name, text, n_kept):
    def make(**inputs):
        record, folder = new_record({"a": 1}, inputs), OutputFolder(tmp_path, "run.json", [], False)
        if (output := folder.to_make(record, [name], ["forward"])) is not None:
            with warnings.catch_warnings(action="ignore"), output.writing(record) as scratch:
                (scratch / name).write_text("whole")
        return output is not None

    assert make(data=1, forward=1) and not make(data=1, forward=1)
    (tmp_path / name).write_bytes(text.encode())
    assert make(data=1, forward=1) and (tmp_path / name).read_text() == "whole"
    assert len(list(tmp_path.glob("*.old*"))) == n_kept
    assert make(data=2, forward=1) and (tmp_path / f"{name}.old{n_kept + 1}").read_text() == "whole"
    for other in ({"data": 2, "forward": 2}, {"forward": 1}):
        with pytest.raises(FileExistsError, match="other inputs"):
            make(**other)


def test_a_result_whose_record_is_damaged_is_kept_and_made_again(tmp_path):
    page = "<title>MPSS group</title>"
    write(tmp_path, ["a.html", "b.csv"], page)
    (tmp_path / "run.json").write_text('{"Prog')
    record = new_record({}, {"data": 1})
    output = OutputFolder(tmp_path, "run.json", ["a.html"], False).to_make(record, ["a.html"])
    with pytest.warns(RuntimeWarning, match="made again"), output.writing(record) as scratch:
        for name in ("a.html", "b.csv"):
            (scratch / name).write_text("new")
    kept = {"a.html.old1": page, "b.csv.old1": page, "run.json.old1": '{"Prog'}
    assert contents(tmp_path) == {"a.html": "new", "b.csv": "new"} | kept


def test_what_a_killed_run_left_is_cleared_but_not_a_running_ones(tmp_path):
    code = "import pathlib, sys; from mne_mpss._utils.storage import scratch_path; "
    code += "scratch_path(pathlib.Path(sys.argv[1])).mkdir()"
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
    others = [tmp_path / ".mne-mpss-0123abcd-1-elsewhere", tmp_path / ".mine"]
    for path in [*others, tmp_path / ".mne-mpss-of030"]:
        path.mkdir()
    with scratch_folder(tmp_path) as running, scratch_folder(tmp_path) as next_one:
        assert set(tmp_path.iterdir()) == {running, next_one, *others}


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
