import h5py
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_mpss import Penalties, make_mpss, read_mpss
from mne_mpss.study import find_group_links, fit_study

QUICK = {"order": 1, "n_components": 4, "penalties": Penalties(1, coef_l2=500)}


def test_objects_paths_and_loaders_give_the_plain_fit(subjects, tmp_path):
    epochs, forward, cov = subjects["sub-0"]
    paths = [tmp_path / name for name in ("é 1-epo.fif", "a-fwd.fif", "a-cov.fif")]
    epochs.save(paths[0], fmt="double")
    forward.save(paths[1])
    cov.save(paths[2])
    given = {
        "objects": (epochs, forward, cov),
        "paths é": [str(path) for path in paths],
        "loader": lambda: {"epochs": epochs, "forward": paths[1], "noise_cov": cov},
    }
    study = fit_study(given, tmp_path / "new" / "models", **QUICK)
    expected = make_mpss(epochs, forward, cov, **QUICK).connectivity.source_rms
    assert [path.name for path in study.paths.values()] == [f"{name}-mpss.h5" for name in given]
    for path in study.paths.values():
        assert_allclose(read_mpss(path).connectivity.source_rms, expected, rtol=1e-3)
    assert fit_study(given, tmp_path / "new" / "models", **QUICK).reused == list(given)


def test_each_subject_can_bring_labels(subjects, labels, tmp_path):
    epochs, forward, _ = subjects["sub-0"]
    given = {"one": {"epochs": epochs, "forward": forward, "prior": labels[:2]}}
    study = fit_study(given, tmp_path, order=1)
    assert read_mpss(study.paths["one"]).connectivity.names == [label.name for label in labels[:2]]


def test_bad_subjects_do_not_lose_the_others(subjects, tmp_path):
    epochs, forward, _ = subjects["sub-1"]
    broken = epochs.copy().apply_function(lambda x: x * np.nan)
    given = {"nan": (broken, forward), "absent": (tmp_path / "no-epo.fif", forward), **subjects}
    with pytest.warns(RuntimeWarning, match=r"(?s)2 of 6.*nan: failed.*absent: failed"):
        study = fit_study(given, tmp_path, **QUICK)
    assert list(study.paths) == list(subjects)
    assert "no-epo.fif" in study.failed["absent"]
    assert sorted(tmp_path.iterdir()) == list(study.paths.values())
    assert repr(study) == "<Study | 4 fitted, 0 reused, 2 failed: nan, absent>"


def test_resuming_after_an_interrupt(subjects, tmp_path):
    calls = []

    def loader(name):
        def load():
            calls.append(name)
            if len(calls) == 3:
                raise KeyboardInterrupt
            return subjects[name]

        return load

    given = {name: loader(name) for name in subjects}
    with pytest.raises(KeyboardInterrupt):
        fit_study(given, tmp_path, **QUICK)
    study = fit_study(given, tmp_path, **QUICK, solver="ssals", n_jobs=1)
    assert study.reused == ["sub-0", "sub-1"]
    assert calls == ["sub-0", "sub-1", "sub-2", *subjects]


@pytest.mark.parametrize(
    "change", [{"order": 2}, {"penalties": Penalties(2)}, {"depth": 0.8}, {"rank": {"eeg": 30}}]
)
def test_other_options_are_refused_before_any_fit(subjects, tmp_path, change):
    path = fit_study({"sub-3": subjects["sub-3"]}, tmp_path, **QUICK).paths["sub-3"]
    with pytest.raises(FileExistsError, match=rf"other options \(`{next(iter(change))}`\)"):
        fit_study(subjects, tmp_path, **QUICK | change)
    assert list(tmp_path.iterdir()) == [path]


def test_other_labels_are_other_options(subjects, labels, tmp_path):
    one, moved = {"one": subjects["sub-0"]}, [label.copy() for label in labels]
    moved[0].vertices = moved[0].vertices + 1
    fit_study(one, tmp_path, order=1, prior=labels)
    with pytest.raises(FileExistsError, match=r"\(`prior`\)"):
        fit_study(one, tmp_path, order=1, prior=moved)


def test_other_data_or_a_damaged_file_is_kept_until_overwritten(subjects, tmp_path):
    first = fit_study({"a": subjects["sub-0"], "b": subjects["sub-0"]}, tmp_path, **QUICK)
    before = first.paths["a"].read_bytes()
    first.paths["b"].write_bytes(before[:5000])
    given = {"a": subjects["sub-1"], "b": subjects["sub-0"]}
    with pytest.warns(RuntimeWarning, match=r"(?s)other inputs \(epochs, noise_cov\).*truncated"):
        assert not fit_study(given, tmp_path, **QUICK).paths
    assert first.paths["a"].read_bytes() == before
    again = fit_study(given, tmp_path, overwrite=True, **QUICK | {"order": 2})
    assert [read_mpss(path).order for path in again.paths.values()] == [2, 2]


def test_a_model_saved_by_hand_is_not_reused(subjects, tmp_path):
    make_mpss(*subjects["sub-0"], **QUICK).save(tmp_path / "sub-0-mpss.h5")
    (tmp_path / "sub-1-mpss.h5").write_text("my notes")
    for name in ("sub-0", "sub-1"):
        with pytest.raises(FileExistsError, match="not written by fit_study"):
            fit_study({name: subjects[name]}, tmp_path, overwrite=True, **QUICK)


def test_a_loader_whose_data_have_changed_is_fitted_again(subjects, tmp_path):
    data = list(subjects["sub-0"])
    before = fit_study({"a": lambda: data}, tmp_path, **QUICK).paths["a"].read_bytes()
    data[0] = subjects["sub-1"][0]
    with pytest.warns(RuntimeWarning, match=r"data have changed.* a-mpss\.h5\.old1"):
        study = fit_study({"a": lambda: data}, tmp_path, **QUICK)
    expected = make_mpss(*data, **QUICK).connectivity.source_rms
    assert_allclose(read_mpss(study.paths["a"]).connectivity.source_rms, expected, rtol=1e-6)
    assert (study.reused, (tmp_path / "a-mpss.h5.old1").read_bytes()) == ([], before)


def test_a_loader_of_a_raw_resumes_until_a_span_is_marked(subjects, tmp_path):
    epochs, forward, cov = subjects["sub-0"]
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    given, options = {"a": lambda: (raw, forward, cov)}, QUICK | {"epoch_length": 0.5}
    fit_study(given, tmp_path, **options)
    assert fit_study(given, tmp_path, **options).reused == ["a"]
    raw.annotations.append(1, 1, "BAD_cough")
    with pytest.warns(RuntimeWarning, match="data have changed"):
        assert fit_study(given, tmp_path, **options).reused == []


def test_models_of_an_earlier_version_open_but_are_not_reused_or_pooled(subjects, labels, tmp_path):
    options = {"order": 1, "prior": labels, "penalties": QUICK["penalties"]}
    paths = fit_study(subjects, tmp_path, **options).paths
    with h5py.File(paths["sub-1"], "r+") as file:
        del file.attrs["record"]
        file.attrs.update(study_options="{}", study_inputs="{}")
    assert read_mpss(paths["sub-1"]).order == 1
    with pytest.raises(FileExistsError, match="another version"):
        fit_study(subjects, tmp_path, **options)
    with pytest.raises(ValueError, match=r"Another version .* 'sub-1-mpss\.h5'"):
        find_group_links(paths)
    assert fit_study({"sub-1": subjects["sub-1"]}, tmp_path, overwrite=True, **options).paths
    assert fit_study(subjects, tmp_path, **options).reused == list(subjects)


@pytest.mark.parametrize(
    ("given", "options", "error", "match"),
    [
        ([("a", "b")], {}, TypeError, "must be a dict"),
        ({}, {}, TypeError, "at least one"),
        ({"../up": ("a", "b")}, {}, ValueError, "file name"),
        ({"a": ("a", "b"), "A": ("a", "b")}, {}, ValueError, "case"),
        ({"a": "a-epo.fif"}, {}, TypeError, r"inputs of a must be \(epochs, forward\)"),
        ({"a": {"epochs": "a", "fwd": "b"}}, {}, TypeError, "'forward'"),
        ({"a": ("a", "b")}, {"ordr": 2}, TypeError, "Unknown option 'ordr'"),
        ({"a": ("a", "b")}, {"order": 0}, ValueError, "order"),
        ({"a": ("a", "b")}, {"rng": None}, TypeError, "rng must be an integer"),
    ],
)
def test_bad_calls_write_nothing(tmp_path, given, options, error, match):
    with pytest.raises(error, match=match):
        fit_study(given, tmp_path / "models", **options)
    assert not list(tmp_path.iterdir())
