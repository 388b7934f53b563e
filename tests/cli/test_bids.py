import csv
import json
import os
import shutil
import subprocess
import sys
from functools import partial

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_mpss import History, bids, make_forward, read_connectome, read_mpss
from mne_mpss.bids._cohort import Cohort, read_traits
from mne_mpss.bids._derivatives import describe_dataset
from mne_mpss.bids._layout import find_fits, find_forward, list_forwards, sidecars
from mne_mpss.bids._options import check_options
from mne_mpss.bids._read import read_electrodes, read_run
from mne_mpss.head._forward import place_sensors
from mne_mpss.io._options import Reading
from mne_mpss.simulation import make_template_info

QUICK = ("--order", 3, "--penalties", "state=1,coef_l2=500", "--tol", 0.01, "--quiet")
QUICK += ("--bands", "broad=4-30")
COARSE = ("--prior", "uniform", "--n-components", 4)


@pytest.fixture(autouse=True)
def _no_connectome_pictures(monkeypatch):
    monkeypatch.setattr("mne_mpss._pipeline.analyse.add_connectome", lambda *arguments: None)


def write(raw, root, subject, task="rest", **entities):
    path = mne_bids.BIDSPath(subject=subject, task=task, root=root, datatype="eeg", **entities)
    options = {"format": "EDF", "allow_preload": True} if raw.preload else {}
    mne_bids.write_raw_bids(raw, path, verbose="error", **options)


@pytest.fixture(scope="module")
def original(lab, tmp_path_factory):
    root = tmp_path_factory.mktemp("bids")
    for number in range(4):
        raw = lab.recording(number, seconds=40)
        raw.info["bads"] = [lab.names[3]]
        raw.set_annotations(mne.Annotations([1.5, 10.5], [0, 3], ["beep", "BAD_cough"]))
        write(raw, root, f"0{number}")
    return root


@pytest.fixture
def root(original, tmp_path):
    return shutil.copytree(original, tmp_path / "raw data")


def table(root, ending):
    return root / "sub-00" / "eeg" / f"sub-00_task-rest_{ending}.tsv"


def first_fit(root):
    return find_fits(root, {"sub": ["00"]})[0]


def read_runs(fit):
    return [read_run(run, fit.root, Reading(), History()) for run in fit.runs]


def significant_rows(path):
    with path.open() as file:
        return [row for row in csv.DictReader(file) if row["significant"] == "True"]


def test_a_study_survives_a_bad_subject_resumes_and_finds_the_shared_link(
    run, root, lab, no_pictures
):
    out = root / "derivatives" / "mne-mpss"
    edf = root / "sub-01" / "eeg" / "sub-01_task-rest_eeg.edf"
    whole = edf.read_bytes()
    edf.write_bytes(whole[: len(whole) // 2])
    result = run("bids", root, out, "participant", *QUICK)
    assert result.status == 1
    assert "1 of 4 fits failed: sub-01" in result.err
    assert "truncated" in result.err
    saved = {path: path.stat().st_mtime_ns for path in out.rglob("*_mpss.h5")}
    assert len(saved) == 3

    edf.write_bytes(whole)
    assert run("bids", root, out, "participant", *QUICK).status == 0
    assert {path: path.stat().st_mtime_ns for path in saved} == saved
    assert len(list(out.glob("sub-*/eeg/sub-*_task-rest_report.html"))) == 4
    description = json.loads((out / "dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative"
    assert (out / description["DatasetLinks"]["raw"]).resolve() == root.resolve()
    model = read_mpss(out / "sub-00" / "eeg" / "sub-00_task-rest_mpss.h5")
    assert model.prior == "focal"
    assert set(lab.names) - set(model._whitening.ch_names) == {lab.names[3]}
    assert len(model.get_estimates()) == 18  # two touch the cough

    assert run("bids", root, out, "group").status == 0
    (link,) = significant_rows(out / "group_task-rest_eeg_links.csv")
    assert link["source"].startswith("left posterior")
    assert link["target"].startswith("right")
    report = (out / "group_task-rest_eeg_report.html").read_text(encoding="utf-8")
    for words in ("1 link is shown by more subjects", "pooled by position", "about 2 cm"):
        assert words in report
    assert significant_rows(out / "group_task-rest_eeg_desc-shared_flow.csv") == []
    assert "With only 4 people" in report
    assert "not fitted with this --lowpass" in run("bids", root, out, "group", "--lowpass", 20).err
    assert "not fitted with this --montage" in run("bids", root, out, "group", "--montage", "x").err
    assert "up to date" in run("bids", root, out, "group", *QUICK).out
    assert "up to date" in run("bids", root, out, "group").out
    assert "other options (--alpha)" in run("bids", root, out, "group", "--alpha", 0.01).err

    assert (
        "other options (--lowpass)"
        in run("bids", root, out, "participant", *QUICK, "--lowpass", 30).err
    )
    table(root, "channels").write_text(
        table(root, "channels").read_text("utf-8").replace("bad", "good"), "utf-8"
    )
    result = run("bids", root, out, "participant", "--participant_label", "sub-00", *QUICK)
    assert result.status == 0 and "made again. Kept: " in result.out
    path = out / "sub-00" / "eeg" / "sub-00_task-rest_mpss.h5"
    assert path.with_suffix(".h5.old1").stat().st_mtime_ns == saved.pop(path)
    assert lab.names[3] in read_mpss(path)._whitening.ch_names
    assert {path: path.stat().st_mtime_ns for path in saved} == saved
    result = run("bids", root, out, "group", "--no-report")
    assert result.status == 0 and "up to date" not in result.out


def test_results_of_an_earlier_version_are_replaced_only_on_request(
    run, root, tmp_path, no_pictures
):
    out = tmp_path / "shared" / "results"
    call, flags = ("bids", root, out), (*QUICK, *COARSE, "--participant-label", "00", "01", "02")
    flags += ("--no-report",)
    assert run(*call, "participant", *flags).status == run(*call, "group", *flags).status == 0
    for path in [*out.rglob("*_mpss.json"), *out.glob("group*.json")]:
        record = json.loads(path.read_text())
        path.write_text(json.dumps({key: record[key] for key in ("Options", "Inputs")}))
    description = json.loads((out / "dataset_description.json").read_text())
    description |= {"SourceDatasets": [{"URL": root.as_uri()}], "Authors": ["Jo"]}
    (out / "dataset_description.json").write_text(json.dumps(description))
    stem = f"{out}/group_task-rest_eeg"
    (out / "group_task-rest_eeg_desc-shared_arrows.csv").unlink()  # earlier versions wrote none
    mine = [shutil.copy(f"{stem}_values.csv", f"{stem}_values (edited).csv")]
    mine.append(shutil.copy(f"{stem}_desc-shared_flow.csv", f"{stem}_desc-mine_flow.csv"))
    mine.append(shutil.copy(root / "participants.tsv", f"{stem}_links.csv"))

    assert "another version" in run(*call, "participant", *flags).err
    assert run(*call, "participant", *flags, "--overwrite", "--participant-label", "00").status == 0
    assert "sub-01_task-rest was made by another" in run(*call, "group", "--overwrite").err
    assert run(*call, "participant", *flags, "--overwrite").status == 0
    assert "another version" in run(*call, "group").err
    assert run(*call, "group", "--overwrite").status == 0
    os.remove(f"{stem}_report.html")  # noqa: PTH107
    assert "Start with" in run(*call, "group").out
    assert all(map(os.path.exists, mine))
    assert json.loads((out / "dataset_description.json").read_text())["Authors"] == ["Jo"]
    files = [path for path in out.rglob("*") if path.is_file()]
    assert not [path for path in files if tmp_path.name.encode() in path.read_bytes()]


def test_the_link_to_the_raw_data_names_no_folder_above_them(tmp_path):
    root = tmp_path / "clinic" / "study"
    for out, link in [
        (root / "derivatives" / "out", "../.."),
        (root.parent / "out", "../study"),
        (tmp_path / "out", "sourcedata/study"),
    ]:
        describe_dataset(out, root)
        description = json.loads((out / "dataset_description.json").read_text())
        assert description["DatasetLinks"] == {"raw": link}


def test_a_column_with_levels_is_a_category(tmp_path):
    (tmp_path / "participants.tsv").write_text("participant_id\tSite\tage\nsub-1\t2\t30\n")
    (tmp_path / "participants.json").write_text(json.dumps({"Site": {"Levels": {"2": "Lima"}}}))
    args = check_options(tmp_path, tmp_path / "out", {"covariates": ["site", "age"]})
    traits = read_traits(args, Cohort("group", args.out, fits={"sub-1": {}}))
    assert traits == {"sub-1": {"site": "2", "age": 30}}


def test_errors_in_python_name_the_keyword(root, tmp_path):
    with pytest.raises(ValueError, match="`highpass` must be below `lowpass`"):
        bids.run_participants(root, tmp_path / "out", highpass=30, lowpass=1)


def test_groups_named_in_the_participants_table_are_compared(run, lab, tmp_path, no_pictures):
    root, out = tmp_path / "bids", tmp_path / "out"
    groups = ["control", "patient"] * 5 + ["n/a"]
    for number, group in enumerate(groups):
        write(lab.recording(number, group != "patient", seconds=40), root, f"{number:02}")
    rows = [f"sub-{number:02}\t{group}\tA" for number, group in enumerate(groups)]
    (root / "participants.tsv").write_text("\n".join(["participant_id\tDiagnosis\tsite", *rows]))
    assert run("bids", root, out, "participant", *QUICK).status == 0

    assert "needs two groups" in run("bids", root, out, "group", "--compare-groups", "site").err
    refusal = run("bids", root, out, "group", "--compare-groups", "age").err
    assert "the column age. Its first line holds: participant_id, diagnosis, site." in refusal
    assert not list(out.glob("group*"))
    result = run("bids", root, out, "group", "--compare-groups", "Diagnosis")
    assert result.status == 0
    assert "gives them no diagnosis: sub-10" in result.out
    stem = "group_task-rest_eeg_contrast-Diagnosis"
    (link,) = significant_rows(out / f"{stem}_desc-groups_differences.csv")
    assert link["source"].startswith("left posterior")
    assert float(link["effect_a"]) > 10 * float(link["effect_b"])
    assert "control" in (out / f"{stem}_report.html").read_text(encoding="utf-8")
    flow = pd.read_csv(out / f"{stem}_desc-groups_flow.csv")
    assert set(flow["contrast"]) == {"control - patient"}
    assert flow["significant"][0] and flow["effect"][0] > 0

    ages = [f"{20 + 7 * number % 11},5" if number else "n/a" for number in range(11)]
    rows = [
        f"{number:02};{group};{age}"
        for number, (group, age) in enumerate(zip(groups, ages, strict=True))
    ]
    (root / "participants.tsv").write_text("\n".join(["participant_id;diagnosis;Age (y)", *rows]))
    flags = ("--compare-groups", "diagnosis", "--covariates", "Age (y)")
    result = run("bids", root, out, "group", *flags)
    assert (out / f"{stem}_desc-groups_differences.csv").exists()
    stem = "group_task-rest_eeg_contrast-diagnosis+Agey"
    assert "other options (--seed)" in run("bids", root, out, "group", *flags, "--seed", "1").err
    assert "holding fixed age_(y); 9 people (5 patient, 4 control)" in result.out
    assert "gives them no age_(y): sub-00" in result.out
    assert not (out / f"{stem}_desc-groups_differences.csv").exists()
    values = pd.read_csv(out / f"{stem}_values.csv", nrows=1).iloc[0]
    assert values.iloc[:4].tolist() == ["sub-01", "patient", 27.5, "power"]


def test_conditions_are_compared_within_subjects(run, lab, tmp_path, no_pictures):
    root, out = tmp_path / "bids", tmp_path / "out"
    for number in range(7):
        write(lab.two_conditions(number), root, f"0{number}")
    assert run("bids", root, out, "participant", "--compare", "on", "off", *QUICK).status == 0
    assert run("bids", root, out, "group", "--compare", "on", "off").status == 0
    (link,) = significant_rows(
        out / "group_task-rest_eeg_contrast-onVsoff_desc-conditions_differences.csv"
    )
    assert link["source"].startswith("left posterior")
    assert float(link["effect_a"]) > 10 * float(link["effect_b"])
    flow = pd.read_csv(out / "group_task-rest_eeg_contrast-onVsoff_desc-conditions_flow.csv")
    largest = flow.loc[flow["effect"].abs().idxmax()]
    assert (largest["contrast"], largest["source"][-2:], largest["target"][-2:]) == (
        "on - off",
        "lh",
        "rh",
    )
    assert largest["effect_low"] > 0
    refusal = run("bids", root, out, "group", "--compare", "on", "of", "--overwrite").err
    assert "no condition 'of'" in refusal


@pytest.mark.parametrize(("flag", "entity"), [("tasks", "task"), ("sessions", "session")])
def test_tasks_or_sessions_are_compared(run, lab, tmp_path, no_pictures, flag, entity):
    root, out, count = tmp_path / "bids", tmp_path / "out", 8 if flag == "tasks" else 3
    for number in range(count):
        for side, gain in [("loud", 2), ("soft", 1)][: 1 if number == 7 else 2]:
            raw = lab.recording(number + 100 * gain, seconds=24).apply_function(
                partial(np.multiply, gain)
            )
            write(raw, root, f"0{number}", **{entity: side})
    bands = ("--bands", "slow=2-10", "fast=10-30")
    assert run("bids", root, out, "participant", *QUICK, *COARSE, *bands).status == 0
    assert (
        "The labels are: loud, soft"
        in run("bids", root, out, "group", f"--compare-{flag}", "loud", "x").err
    )
    if flag == "sessions":
        assert run("bids", root, out, "group", "--compare-sessions", "ses-soft", "loud").status == 0
        table = pd.read_csv(out / "group_ses-soft+loud_task-rest_eeg_desc-sessions_power.csv")
        assert_allclose(table["effect"].median(), -6, atol=1)
        return
    damaged = out / "sub-06" / "eeg" / "sub-06_task-soft_connectome.h5"
    damaged.write_bytes(damaged.read_bytes()[:1000])
    assert run("bids", root, out, "group", "--compare-tasks", "loud", "soft").status == 0
    name = "group_task-loud+soft_eeg"
    power, share = (
        pd.read_csv(out / f"{name}_desc-tasks_{m}.csv") for m in ("power", "relative_power")
    )
    assert (len(power), power["significant"].dtype) == (2 * 68, bool)
    assert power["significant"].sum() > 20 > share["significant"].sum()
    assert_allclose(power["effect"].median(), 6, atol=0.5)
    arrows = pd.read_csv(out / f"{name}_desc-tasks_arrows.csv")
    assert len(arrows) == 68 * 67 // 2 and set(arrows["band"]) == {"broad"}
    values = pd.read_csv(out / f"{name}_values.csv", low_memory=False)
    assert len(values) == 6 * 2 * 2 * 2 * (68 + 68 * 67 // 2)
    net = read_connectome(out / "sub-02" / "eeg" / "sub-02_task-soft_connectome.h5")
    row = values.query("participant_id == 'sub-02' and task == 'soft' and measure == 'flow'").iloc[
        5
    ]
    assert_allclose(
        row["value"],
        net.flow[0, net.names.index(row["target"]), net.names.index(row["source"])],
        1e-5,
    )
    report = (out / f"{name}_report.html").read_text(encoding="utf-8")
    for words in (
        "sub-07: they have no recording of task soft",
        "sub-06: their connectome cannot be used",
        "high-passed at 1 Hz",
        "The values of 6 people were compared (loud - soft) by a paired t",
        "Mean maps",
        "Each person",
    ):
        assert words in report


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["{root}", "{root}", "participant"], "must not be BIDS_DIR"),
        (["{root}/sub-00", "{out}", "participant"], "holds no EEG or MEG recording"),
        (["{root}", "{out}", "participant", "--task", "Rest"], "The labels are: rest"),
        (["{root}", "{out}", "participant", "--participant-label", "7"], "00, 01, 02, 03"),
        (["{root}", "{out}", "participant", "--montage", "biosemi"], "closest names"),
        (["{root}", "{out}", "group"], "participant level first"),
        (
            ["{root}", "{out}", "group", "--compare", "a", "b", "--compare-tasks", "a", "b"],
            "only one",
        ),
        (["{root}", "{other}", "participant"], "holds another data set"),
    ],
)
def test_bad_calls_write_nothing(run, root, original, tmp_path, arguments, words):
    paths = {"root": root, "out": tmp_path / "out", "other": original}
    result = run("bids", *(argument.format(**paths) for argument in arguments))
    assert (result.status, len(result.err.splitlines())) == (1, 1)
    assert words in result.err
    assert not paths["out"].exists()


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\t", ";").replace(".5", ",5").encode(),
        lambda text: "\n".join([text.split("\n")[0], *text.split("\n")[:0:-1]]).encode(),
        lambda text: text.replace("bad", " Bad").replace("good", "n/a").encode(),
    ],
)
def test_resaved_tables_give_the_same_recording(root, resave):
    (expected,) = read_runs(first_fit(root))
    for path in (table(root, "channels"), table(root, "events")):
        path.write_bytes(resave(path.read_text("utf-8-sig")))
    (found,) = read_runs(first_fit(root))
    assert (found.ch_names, found.info["bads"]) == (expected.ch_names, expected.info["bads"])
    assert found.annotations.description.tolist() == ["beep", "BAD_cough"]
    assert_array_equal(found.annotations.onset, [1.5, 10.5])


def test_tables_are_obeyed_and_inherited(root, lab):
    path = table(root, "channels")
    path.write_text(
        path.read_text("utf-8").replace(f"{lab.names[0]}\tEEG", f"{lab.names[0]}\tEOG"), "utf-8"
    )
    table(root, "events").unlink()
    (root / "task-rest_events.tsv").write_text("onset\tduration\tvalue\n4\tn/a\t7\n")
    (root / "task-other_events.tsv").write_text("onset\tduration\n5\t0\n")
    (raw,) = read_runs(first_fit(root))
    assert raw.get_channel_types()[:2] == ["eog", "eeg"]
    assert raw.annotations.onset.tolist() == [4, 10.5]
    assert raw.annotations.description.tolist() == ["7", "BAD_cough"]  # the file's own mark
    path.write_text(path.read_text("utf-8").replace(lab.names[5], "other"), "utf-8")
    with pytest.raises(ValueError, match=f"does not list the recording's channel '{lab.names[5]}"):
        read_runs(first_fit(root))


def test_runs_are_fitted_together_and_sessions_apart(lab, tmp_path):
    raw = lab.recording(0, seconds=5)
    for session, number in (("a", 1), ("a", 2), ("b", 1)):
        raw.info["bads"] = [lab.names[number]]
        write(raw, tmp_path, "x", session=session, run=number)
    both, single = find_fits(tmp_path, {})
    assert (both.stem, single.stem) == ("sub-x_ses-a_task-rest", "sub-x_ses-b_task-rest")
    assert bids.read_participant(tmp_path, "x", session_label="a").info["bads"] == lab.names[1:3]
    second = bids.read_participant(tmp_path, "x", run=2)
    assert (second.info["bads"], len(second)) == (lab.names[2:3], 5)
    assert find_fits(tmp_path, {"run": ["02"]})[0].stem.endswith("task-rest_run-2")
    with pytest.raises(ValueError, match="Choose one with session_label"):
        bids.read_participant(tmp_path, "x")


def test_electrodes_are_placed_by_the_landmarks_of_their_coordinate_system(root):
    cap = make_template_info("eeg64")
    points = np.array([channel["loc"][:3] for channel in cap["chs"]])
    names = [f"E{number}" for number in range(64)]

    def to_ctf(point):
        return [1e3 * point[1], -1e3 * point[0], 1e3 * point[2]]

    rows = [
        "\t".join(map(str, [name, *to_ctf(at)])) for name, at in zip(names, points, strict=True)
    ]
    folder = root / "sub-00" / "eeg"
    (folder / "sub-00_electrodes.tsv").write_text(
        "\n".join(["name\tx\ty\tz", *rows, "ECG\tn/a\tn/a\tn/a"])
    )
    landmarks = {"NAS": [115, 0, 0], "LPA": [0, 80, 0], "RPA": [0, -80, 0]}
    (folder / "sub-00_coordsystem.json").write_text(
        json.dumps({"AnatomicalLandmarkCoordinates": landmarks})
    )
    montage, origin = read_electrodes(first_fit(root), History())
    sensors = place_sensors(mne.create_info(names, 100, "eeg"), montage, origin)[0]
    assert_allclose([channel["loc"][:3] for channel in sensors["chs"]], points, atol=0.005)


def test_a_forward_among_the_derivatives_is_used(run, root, tmp_path, no_pictures):
    folder = root / "derivatives" / "head" / "sub-00" / "eeg"
    folder.mkdir(parents=True)
    forward = make_forward(read_runs(first_fit(root))[0].info, spacing="oct3")
    forward.save(folder / "sub-00_task-rest_fwd.fif")
    (folder / "sub-00_task-other_fwd.fif").touch()
    assert find_forward(find_fits(root, {"sub": ["01"]})[0], list_forwards(root)) is None
    call = (
        "bids",
        root,
        tmp_path / "out",
        "participant",
        "--participant-label",
        "00",
        *QUICK[:-2],  # these few sources leave regions empty, so no band can be had
        *COARSE,
    )
    assert run(*call).status == 0
    (path,) = (tmp_path / "out").rglob("*_mpss.h5")
    assert len(read_mpss(path).connectivity.source_rms) == forward["nsource"]
    (folder / "sub-00_task-rest_desc-new_fwd.fif").touch()
    assert "Choose with --forward" in run(*call).err


def test_real_runs_written_as_bids_keep_their_events(
    run, real_data, template_cache, tmp_path, no_pictures
):
    for number, name in enumerate(("S001R03.edf", "S001R07.edf"), 1):
        raw = mne.io.read_raw_edf(real_data / "real" / "eegmmidb" / name)
        write(raw, tmp_path / "bids", "01", "move", run=number)
    flags = ("--condition", "T1", "--condition", "T2", *QUICK, *COARSE)
    assert run("bids", tmp_path / "bids", tmp_path / "out", "participant", *flags).status == 0
    (path,) = (tmp_path / "out").rglob("*_mpss.h5")
    assert read_mpss(path).connectivity.time_courses.shape[::2] == (30, 656)


def test_subjects_run_on_a_dask_scheduler(run, root, tmp_path, no_pictures):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **local
    ) as cluster:
        flags = ("--participant-label", "00", "--dask", cluster.scheduler_address, *QUICK, *COARSE)
        assert run("bids", root, tmp_path / "out", "participant", *flags).status == 0
        assert cluster.workers[0].state.executed_count == 1
    assert len(list((tmp_path / "out").rglob("*_mpss.h5"))) == 1
    assert len(list((tmp_path / "out").rglob("*_connectome.h5"))) == 1


def test_a_sidecar_erases_nothing(root, lab):
    names = [f"{name}\t{'n/a' if k % 2 else 'EEG'}" for k, name in enumerate(lab.names)]
    table(root, "channels").write_text("\n".join(["name\ttype", *names, "ECG\tECG"]))
    table(root, "events").write_text("onset\n3\n")
    with pytest.warns(RuntimeWarning, match="have no names"):
        (raw,) = read_runs(first_fit(root))
    assert raw.get_channel_types() == ["eeg"] * len(names) + ["ecg"]
    assert raw.annotations.description.tolist() == ["beep", "BAD_cough"]


def test_events_are_chosen_by_their_value_or_by_any_name(root):
    rows = [f"{at}\t0\t{('stim', 'null', 'NA')[at % 3]}\t{'lr'[at % 2]}" for at in range(15, 39)]
    table(root, "events").write_text("\n".join(["onset\tduration\ttrial_type\tvalue", *rows]))
    for condition, count in [("null", 8), ("NA", 8), ("l", 12), ("stim/r", 4)]:
        assert len(bids.read_participant(root, "00", condition=condition)) == count


def test_trials_laid_end_to_end_are_the_epochs(root):
    description = table(root, "eeg").with_suffix(".json")
    description.write_text(json.dumps({"RecordingType": "discontinuous"}))
    with pytest.raises(ValueError, match="no pause is marked"):
        bids.read_participant(root, "00")
    description.write_text(json.dumps({"RecordingType": "epoched"}))
    with pytest.raises(ValueError, match="State EpochLength"):
        bids.read_participant(root, "00")
    (root / "task-rest_eeg.json").write_text(json.dumps({"EpochLength": 2.5}))
    epochs = bids.read_participant(root, "00")
    assert (len(epochs.times), set(epochs.events[:, 0] % 250)) == (250, {0})
    table(root, "events").write_text("onset\tduration\tvalue\n0.2\t0\ta\n2.7\t0\ta\n")
    epochs = bids.read_participant(root, "00", condition="a")
    assert (len(epochs), epochs.tmin) == (2, -0.2)


def test_onsets_count_from_the_first_sample(toy_info, toy_forward, tmp_path):
    folder = tmp_path / "sub-x" / "meg"
    folder.mkdir(parents=True)
    data = np.zeros((toy_info["nchan"], 2000))
    data[:, 500] = 1e-12
    raw = mne.io.RawArray(data, toy_info, first_samp=600)
    raw.set_annotations(mne.Annotations(7, 0.4, "BAD_ACQ_SKIP"))
    for name, bad in (("", 0), ("_proc-sss", 1)):
        raw.save(folder / f"sub-x_task-a{name}_meg.fif", buffer_size_sec=0.2)
        rows = [f"{each}\t{'bad' if k == bad else 'good'}" for k, each in enumerate(raw.ch_names)]
        (folder / f"sub-x_task-a{name}_channels.tsv").write_text("\n".join(["name\tstatus", *rows]))
    (folder / "sub-x_task-a_events.tsv").write_text(
        f"onset\tvalue\n{500 / toy_info['sfreq']}\tgo\n"
    )
    for fit, bad in zip(find_fits(tmp_path, {}), (0, 1), strict=True):
        (found,) = read_runs(fit)
        assert found.info["bads"] == [raw.ch_names[bad]]
        (event,) = mne.events_from_annotations(found)[0]
        assert found.get_data(0)[0, event[0] - found.first_samp] > 0


def test_two_people_are_never_merged(tmp_path):
    good, odd = ["Müller", "Möller", "Åsa"], ["01-a", "01-b", "02_a"]
    for label in [*good, *odd]:
        (tmp_path / f"sub-{label}" / "eeg").mkdir(parents=True)
        (tmp_path / f"sub-{label}" / "eeg" / f"sub-{label}_task-a_eeg.edf").touch()
    (tmp_path / "sub-Åsa" / "eeg" / "sub-Müller_task-a_run-2_eeg.edf").touch()
    with pytest.warns(RuntimeWarning, match="is left out, since its name is not valid") as caught:
        fits = find_fits(tmp_path, {})
    assert len(caught) == 4
    assert {fit.subject: len(fit.runs) for fit in fits} == dict.fromkeys(good, 1)


def test_stated_axes_place_a_cap_that_has_no_landmarks(root):
    points = np.array([channel["loc"][:3] for channel in make_template_info("eeg64")["chs"]])
    names, folder = [f"N{number}" for number in range(64)], root / "sub-00" / "eeg"
    rows = [f"{name}\t{y}\t{-x}\t{z}" for name, (x, y, z) in zip(names, points, strict=True)]
    (folder / "sub-00_electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    (folder / "sub-00_coordsystem.json").write_text(json.dumps({"EEGCoordinateSystem": "EEGLAB"}))
    cap = read_electrodes(first_fit(root), History())
    sensors = place_sensors(mne.create_info(names, 100, "eeg"), *cap)[0]
    assert_allclose([channel["loc"][:3] for channel in sensors["chs"]], points, atol=0.005)


def test_python_and_the_command_share_their_results(run, root, tmp_path, no_pictures):
    options = {"order": 3, "penalties": {"state": [1], "coef_l2": [500]}, "tol": 0.01}
    options |= {"prior": "uniform", "n_components": 4, "bands": {"broad": (4, 30)}}
    study = bids.run_participants(root, tmp_path / "out", participant_label="00", **options)
    (path,) = study.paths.values()
    assert list(read_mpss(path).history.left_out.values()) == ["marked bad", "not scalp EEG"]
    saved, flags = path.stat().st_mtime_ns, ("--n_cpus", 1, "--skip_bids_validator", "--mem_mb", 9)
    call = ("bids", root, tmp_path / "out", "participant", "--participant_label", "00")
    assert run(*call, *QUICK, *COARSE, *flags).status == 0
    assert path.stat().st_mtime_ns == saved
    assert run("bids", "--version").out.startswith("mne-mpss ")
    with pytest.raises(TypeError, match="Unknown option 'low_pass'"):
        bids.run_group(root, tmp_path / "out", low_pass=20)


def test_a_coordinate_system_is_inherited_by_its_space(root):
    folder, places = root / "sub-00", "name\tx\ty\tz\nE1\t1\t2\t3\n"
    (folder / "eeg" / "sub-00_task-rest_space-Other_electrodes.tsv").write_text(places)
    for name, frame in [("sub-00", "CTF"), ("eeg/sub-00_space-CapTrak", "CapTrak")]:
        (folder / f"{name}_coordsystem.json").write_text(json.dumps({"EEGCoordinateSystem": frame}))
    montage, _ = read_electrodes(first_fit(root), History())
    assert_array_equal(montage.get_positions()["nasion"], [1, 0, 0])


def test_a_table_of_another_suffix_or_entity_does_not_apply(root):
    table(root, "events").rename(table(root, "desc-raw_events"))
    table(root, "physioevents").write_text("onset\ttrial_type\n3\tpulse\n")
    assert not sidecars(first_fit(root).runs[0], root, "events.tsv")


def test_the_tables_unit_serves_where_the_file_has_none(root):
    (before,), (edf,) = read_runs(first_fit(root)), first_fit(root).runs
    edf.write_bytes(edf.read_bytes().replace(b"uV      ", b"        "))
    rows = pd.read_csv(table(root, "channels"), sep="\t").assign(units="µV")
    rows.to_csv(table(root, "channels"), sep="\t", index=False)
    assert_allclose(read_runs(first_fit(root))[0].get_data(), before.get_data())


def test_a_channel_of_a_projector_may_be_retyped(lab, tmp_path):
    (folder := tmp_path / "sub-00" / "meg").mkdir(parents=True)
    raw = lab.recording(0, seconds=5).set_eeg_reference(projection=True)
    raw.save(folder / "sub-00_task-a_meg.fif")
    rows = [f"{name}\t{'VEOG' if name == 'ECG' else 'EEG'}" for name in raw.ch_names]
    (folder / "sub-00_task-a_channels.tsv").write_text("\n".join(["name\ttype", *rows]))
    assert read_runs(first_fit(tmp_path))[0].info["bads"] == ["ECG"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_a_terminated_run_leaves_no_temporary_folder(root, tmp_path):
    out, temporary = tmp_path / "out", tmp_path / "temporary"
    temporary.mkdir()
    command = [sys.executable, "-m", "mne_mpss", "bids", root, out, "participant"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, env=os.environ | {"TMPDIR": str(temporary)}
    ) as process:
        next(line for line in process.stdout if b"Making a connectome" in line)
        assert list(out.glob(".mne-mpss-*"))
        process.terminate()
        process.communicate(timeout=60)
    assert process.returncode == 143
    assert not [*out.rglob(".mne-mpss-*"), *temporary.iterdir()]
