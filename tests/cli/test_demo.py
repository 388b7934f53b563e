import os
import re
from pathlib import Path

import mne
import numpy as np
import pytest
from matplotlib.image import imread

from mne_mpss import Penalties, make_mpss, read_mpss
from mne_mpss._cli import _demo
from mne_mpss.metrics import peak_error


def test_the_demo_recovers_the_network_and_prints_the_saved_models_scores(
    run, tmp_path, monkeypatch
):
    def without_the_slow_search(*args, prior, **options):
        quick = {"penalties": Penalties(state=1, coef_l2=1000), "n_components": 30}
        return make_mpss(*args, prior=prior, **options, **(quick if prior == "uniform" else {}))

    pytest.importorskip("nilearn")
    monkeypatch.setattr(_demo, "make_mpss", without_the_slow_search)
    result = run("demo", "--out", tmp_path, "--quiet", "--seed", 1)
    assert (result.status, result.err) == (0, "")
    assert "Warning" not in result.out
    rows = {line.split()[0]: line for line in result.out.splitlines() if line}
    truth, _ = _demo._simulate(1)
    errors = {}
    for prior in ("uniform", "focal"):
        conn = read_mpss(tmp_path / f"{prior}-mpss.h5").connectivity
        errors[prior] = 1e3 * peak_error(truth.positions, conn.source_rms, conn._cortex.positions)
        assert float(rows[prior].split()[1]) == pytest.approx(errors[prior], abs=0.05)
    assert errors["focal"] < min(15, errors["uniform"])
    assert re.search(r"[345] of 5 +[0-4]$", rows["uniform"])
    assert re.search(r"[45] of 5 +[01]$", rows["focal"])

    saved = mne.read_epochs(tmp_path / "simulated-epo.fif", proj=False)
    np.testing.assert_allclose(saved.get_data(), truth.epochs.get_data(), atol=1e-11)
    assert imread(tmp_path / "demo.png").std() > 0.1
    forward = (tmp_path / "template-fwd.fif").read_bytes()
    assert not any(os.fsencode(folder) in forward for folder in (Path.cwd(), mne.__path__[0]))
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Focal prior: What was found" in html
    assert "Uniform prior: The picture" in html


def test_earlier_results_stop_the_demo_before_it_simulates(run, tmp_path, monkeypatch):
    monkeypatch.setattr(_demo, "_simulate", lambda seed: pytest.fail("The work was started."))
    (tmp_path / "demo.png").touch()
    result = run("demo", "--out", tmp_path)
    assert result.status == 1
    assert "--overwrite" in result.err
