"""Write the files that pin format version 3, from the made-up head of version 1.

They stand for files that users have saved, so once the version is released they are never made
again: a change of format gets a new version and a new folder.
"""

import json
import runpy
from pathlib import Path

import mne
import numpy as np

from mne_mpss import make_connectome, make_mpss

FOLDER = Path(__file__).parent
SECOND = runpy.run_path(str(FOLDER.parent / "version_2" / "make_files.py"))
FIRST = SECOND["EARLIER"]


def connectome_values(net):
    arrays = ["positions", "power", "coupling", "flow", "p_value", "own_share", "reliability"]
    return {name: np.ravel(getattr(net, name)).tolist() for name in arrays} | {
        "names": net.names,
        "edges": np.ravel(list(net.bands.values())).tolist(),
        "significant": net.find_links().significant.ravel().tolist(),
    }


def made_up_epochs(n_channels):
    """The recording of version 2, on any number of channels. Returns the forward too."""
    FIRST["made_up_info"].__globals__["N_CHANNELS"] = n_channels
    rng = np.random.default_rng(0)
    forward = FIRST["made_up_forward"](FIRST["made_up_info"](), rng)
    raw = SECOND["made_up_raw"](forward, rng)
    events = np.c_[100 * np.arange(32), np.zeros(32, int), 1 + np.arange(32) % 2]
    return mne.Epochs(raw, events, {"a": 1, "b": 2}, 0, 0.99, baseline=None), forward


def main():
    labels = [*FIRST["made_up_labels"](), mne.Label([8, 9], hemi="rh", name="third")]
    net = make_connectome(*made_up_epochs(20), labels=labels, bands={"α": (8, 13), "all": (2, 40)})
    net.save(FOLDER / "made-up-connectome.h5", overwrite=True)
    model = make_mpss(*made_up_epochs(FIRST["N_CHANNELS"]), prior="focal", order=2)
    model.save(FOLDER / "conditions-mpss.h5", overwrite=True)
    found = {"connectome": connectome_values(net), "conditions": SECOND["values"](model)}
    lines = [f"{json.dumps(name)}: {json.dumps(values)}" for name, values in found.items()]
    (FOLDER / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
