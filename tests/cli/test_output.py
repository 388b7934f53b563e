from pathlib import Path

import pytest

from mne_mpss._analysis import OutputFolder


def write_both(output):
    with output.writing() as folder:
        for name in output.names:
            (folder / name).write_text("new")


@pytest.mark.parametrize("failing_move", range(4))
def test_a_failed_move_restores_every_old_file(tmp_path, monkeypatch, failing_move):
    for name in "ab":
        (tmp_path / name).write_text("old")
    replace, moves = Path.replace, iter(range(99))

    def flaky(source, destination):
        if next(moves) == failing_move:
            raise PermissionError("in use")
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(PermissionError):
        write_both(OutputFolder(tmp_path, ["a", "b"], overwrite=True))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_a_file_that_appears_during_the_fit_is_kept(tmp_path):
    output = OutputFolder(tmp_path, ["a", "b"], overwrite=False)
    output.check()
    (tmp_path / "b").write_text("theirs")
    with pytest.raises(FileExistsError):
        write_both(output)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"b": "theirs"}


def test_a_folder_is_never_replaced(tmp_path):
    (tmp_path / "a").mkdir()
    with pytest.raises(IsADirectoryError):
        OutputFolder(tmp_path, ["a"], overwrite=True).check()
