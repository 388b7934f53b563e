"""Random shapes, ranks, masks and scales: a finite result or a clear error, and inputs intact."""

import mne
import numpy as np
import pytest

KNOWN_ERRORS = ("Too few samples", "Nothing is left", "The EEG signals do not match")


def random_lab(lab, rng):
    n_epochs, n_times = rng.choice([1, 2, 7, 30]), rng.choice([3, 6, 12, 40])
    names = rng.choice(lab.epochs.ch_names, rng.choice([6, 20, 71]), replace=False).tolist()
    epochs, background = lab.epochs[:n_epochs].pick(names), lab.background.pick(names)
    epochs.crop(epochs.times[-n_times])
    sizes = background.get_data().std(axis=(0, 2))
    kept = np.linalg.qr(rng.standard_normal((len(names), rng.integers(2, len(names) + 1))))[0]
    cleaning = 10.0 ** rng.uniform(-2, 2) * sizes[:, np.newaxis] * kept @ kept.T / sizes
    for each in (epochs, background):
        each.get_data(copy=False)[:] = cleaning @ each.get_data()
    epochs.info["bads"] = names[: rng.integers(3)]
    noise = [dict(), dict(background=background), dict(cov=lab.cov), dict(cov=lab.cov.copy())]
    noise[3]["cov"].as_diag()
    inst = epochs.average() if rng.random() < 0.3 else epochs
    return lab.but(**dict(epochs=inst, cov=None, background=None) | noise[rng.integers(4)])


def contents(lab):
    parts = [dict(lab.forward["sol"]), dict(lab.cov or {})]
    for inst in (lab.epochs, lab.background):
        if inst is not None:
            parts += [inst.get_data(), inst.times, inst.info, getattr(inst, "drop_log", None)]
    return mne.utils.object_hash(parts)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:mne(_mpss)?$")
@pytest.mark.parametrize("seed", range(30))
def test_finite_or_refused_and_inputs_unchanged(lab, prior, seed):
    rng = np.random.default_rng(seed)
    odd = random_lab(lab, rng)
    before = contents(odd)
    try:
        model = odd.fit(prior, order=int(rng.integers(1, 4)), depth=[None, 0.8][seed % 2])
    except ValueError as error:
        assert str(error).startswith(KNOWN_ERRORS)
    else:
        assert np.isfinite(model.apply(odd.epochs, average=True).data).all()
        assert np.isfinite(model.connectivity.coef).all()
    assert contents(odd) == before
