from types import SimpleNamespace

import mne
import numpy as np
import pytest

from mne_mpss._cli import main
from mne_mpss.simulation import simulate_network


@pytest.fixture(autouse=True)
def _flat_pictures(monkeypatch):
    """The report's own tests cover its 3D views."""
    monkeypatch.setattr("mne_mpss.viz._opengl.working_window", lambda: None)


@pytest.fixture
def run(capsys):
    """Run the command in this process."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def files(tmp_path_factory, toy_forward):
    """Node 0 drives node 1, saved under awkward names."""
    coef = np.zeros((2, 2, 2))
    coef[[0, 1], [0, 1], 0], coef[1, 0, 1] = 0.6, 0.7
    sites = [[-0.045, -0.02, 0.03], [0.045, 0.02, 0.03]]
    truth = simulate_network(toy_forward, coef, sources=sites, n_epochs=40, snr_db=10)
    folder = tmp_path_factory.mktemp("données brutes")
    names = {"epochs": "a&b é-epo.fif", "background": "noise-epo.fif", "forward": "tête-fwd.fif"}
    files = SimpleNamespace(truth=truth, **{key: folder / name for key, name in names.items()})
    files.cov, files.raw = folder / "noise-cov.fif", folder / "run_raw.fif"
    truth.epochs.save(files.epochs, fmt="double")
    truth.background.save(files.background, fmt="double")
    truth.noise_cov.save(files.cov)
    mne.write_forward_solution(files.forward, toy_forward)
    mne.io.RawArray(np.hstack(truth.epochs.get_data()), truth.epochs.info).save(files.raw)
    return files
