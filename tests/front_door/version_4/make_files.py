"""Write the files that pin format version 4, from the made-up head of version 1.

They stand for files that users have saved, so once the version is released they are never made
again: a change of format gets a new version and a new folder.
"""

import json
import runpy
from pathlib import Path

import mne
import numpy as np

from mne_mpss import (
    MPSS,
    Connectome,
    make_connectome,
    make_mpss,
    read_connectome,
    read_lagged_connectivity,
    read_mpss,
    sliding_connectivity,
)

FOLDER = Path(__file__).parent
THIRD = runpy.run_path(str(FOLDER.parent / "version_3" / "make_files.py"))
SECOND, FIRST = THIRD["SECOND"], THIRD["FIRST"]
READERS = {"mpss": read_mpss, "conn": read_lagged_connectivity, "connectome": read_connectome}


def read(path):
    return READERS[path.stem.rpartition("-")[2]](path)


def sample(array):
    """Up to 12 values from all over an array."""
    flat = np.ravel(array)
    return flat[:: 1 + len(flat) // 12].tolist()


def connectivity_values(conn):
    arrays = "coef times positions extents signs clusters time_courses source_rms stability"
    found = {name: sample(getattr(conn, name)) for name in arrays.split()} | {
        "names": conn.names,
        "event_id": list(conn.event_id),
        "goodness_of_fit": sample(conn.goodness_of_fit),
        "has_response": sample(conn.has_response),
        "between": sample(conn.between(targets=[19], sources=[2])),
        "whiteness_p": conn.diagnose().whiteness_p,
    }
    if conn.event_id:
        effect = conn.find_links().effect
        found["strongest_link"] = np.argwhere(effect == effect.max()).tolist()
    return found


def model_values(model):
    probe = SECOND["probe"]()
    raw = mne.io.RawArray(probe.data, probe.info)
    return connectivity_values(model.connectivity) | {
        "pdc": sample(model.connectivity.pdc([10])),
        "state": model.penalties.state,
        "objective": model.objective[-1],
        "cv": [] if model.cv is None else sample(model.cv.errors),
        "onsets": [] if model.epoch_onsets is None else sample(model.epoch_onsets),
        "estimate": sample(model.get_estimates(average=True).data),
        "applied": sample(model.apply(probe).data),
        "applied_to_raw": sample(model.apply(raw).data),
        "history": model.history.describe(),
    }


def connectome_values(net):
    return THIRD["connectome_values"](net) | {
        "flow_in_a": sample(net.pick_condition("a").flow),
        "history": net.history.describe(),
    }


def values(result):
    if isinstance(result, Connectome):
        return connectome_values(result)
    return model_values(result) if isinstance(result, MPSS) else connectivity_values(result)


def results():
    labels = FIRST["made_up_labels"]()
    three = [*labels, mne.Label([8, 9], hemi="rh", name="third")]
    epochs, forward = THIRD["made_up_epochs"](20)
    net = make_connectome(epochs, forward, labels=three, bands={"α": (8, 13), "all": (2, 40)})
    yield "made-up-connectome", net

    epochs, forward = THIRD["made_up_epochs"](12)
    yield "conditions-mpss", (focal := make_mpss(epochs, forward, prior="focal", order=2))
    yield "condition-conn", focal.connectivity.pick_condition("a")

    given = forward, mne.make_ad_hoc_cov(epochs.info, std={"eeg": 3e-7})
    brief = epochs.copy().load_data().crop(0, 0.15)
    yield "uniform-mpss", (uniform := make_mpss(brief, *given, order=2, n_components=4))
    yield "by-label-conn", uniform.connectivity.by_label(labels)
    yield "adaptive-mpss", make_mpss(brief, *given, prior="adaptive", order=2)
    yield "labels-mpss", make_mpss(brief, *given, prior=labels, order=2, solver="em")
    yield "evoked-mpss", make_mpss(epochs[0].average(), *given, prior="focal", order=2)
    raw = SECOND["made_up_raw"](forward, np.random.default_rng(1)).crop(0, 12)
    yield "raw-mpss", make_mpss(raw, *given, prior="focal", order=2)
    windows = sliding_connectivity(epochs, *given, window=0.3, step=0.3, prior="focal", order=2)
    yield "window-conn", windows[1]


def main():
    lines = []
    for name, result in results():
        if not (path := FOLDER / f"{name}.h5").exists():
            result.save(path)
        lines.append(f"{json.dumps(name)}: {json.dumps(values(read(path)))}")
    (FOLDER / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
