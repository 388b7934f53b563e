"""Write the files that pin format version 2, from the made-up head of version 1.

They stand for files that users have saved, so once the version is released they are never made
again: a change of format gets a new version and a new folder.
"""

import json
import runpy
from pathlib import Path

import mne
import numpy as np
from scipy.signal import lfilter

from mne_mpss import make_mpss

FOLDER = Path(__file__).parent
EARLIER = runpy.run_path(str(FOLDER.parent / "version_1" / "make_files.py"))


def made_up_raw(forward, rng):
    """Half a minute in which a left source drives a right one, on channels sampled in turn."""
    left = lfilter([1], [1, -1.2, 0.7], rng.standard_normal(3200))
    right = lfilter([1], [1, -0.3], rng.standard_normal(3200) + 0.6 * np.roll(left, 3))
    data = 1e-8 * forward["sol"]["data"][:, [2, EARLIER["N_PER_HEMI"] + 5]] @ [left, right]
    turn = np.exp(-2j * np.pi * np.outer(np.linspace(0, 0.5, len(data)), np.fft.rfftfreq(3200)))
    data = np.fft.irfft(np.fft.rfft(data) * turn) + 3e-7 * rng.standard_normal(data.shape)
    return mne.io.RawArray(data, EARLIER["made_up_info"]())


def values(model):
    conn = model.connectivity
    links = conn.find_links()
    return EARLIER["connectivity_values"](conn) | {
        "estimate": np.ravel(model.get_estimates(average=True).data[2, :4]).tolist(),
        "applied": model.apply(probe()).data[2, :4].tolist(),
        "goodness_of_fit": conn.goodness_of_fit.tolist(),
        "has_response": conn.has_response.tolist(),
        "significant": links.significant.tolist(),
        "event_id": list(conn.event_id.values()),
    }


def probe():
    """An Evoked to apply the models to, made without a random generator."""
    data = 1e-6 * np.sin(np.outer(np.arange(1, EARLIER["N_CHANNELS"] + 1), np.arange(100)) / 5)
    return mne.EvokedArray(data, EARLIER["made_up_info"]())


def main():
    rng = np.random.default_rng(0)
    forward = EARLIER["made_up_forward"](EARLIER["made_up_info"](), rng)
    raw = made_up_raw(forward, rng)
    events = np.c_[100 * np.arange(32), np.zeros(32, int), 1 + np.arange(32) % 2]
    epochs = mne.Epochs(raw, events, {"a": 1, "b": 2}, 0, 0.99, baseline=None)
    cov = mne.make_ad_hoc_cov(raw.info, std={"eeg": 3e-7})
    models = {
        "conditions": make_mpss(epochs, forward, prior="focal", order=2),
        "raw": make_mpss(raw, forward, cov, prior=EARLIER["made_up_labels"](), order=4),
    }
    for name, model in models.items():
        model.save(FOLDER / f"{name}-mpss.h5", overwrite=True)
    lines = [f"{json.dumps(name)}: {json.dumps(values(model))}" for name, model in models.items()]
    (FOLDER / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
