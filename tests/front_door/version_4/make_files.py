"""Write the files that pin format version 4, from the made-up head of version 1.

They stand for files that users have saved, so once the version is released they are never made
again: a change of format gets a new version and a new folder.
"""

import json
import runpy
from pathlib import Path

from mne_mpss import make_mpss

FOLDER = Path(__file__).parent
THIRD = runpy.run_path(str(FOLDER.parent / "version_3" / "make_files.py"))
PRIORS = {"conditions": "focal"}


def main():
    found = {}
    for name, prior in PRIORS.items():
        inputs = THIRD["made_up_epochs"](THIRD["FIRST"]["N_CHANNELS"])
        model = make_mpss(*inputs, prior=prior, order=2)
        model.save(FOLDER / f"{name}-mpss.h5", overwrite=True)
        found[name] = THIRD["SECOND"]["values"](model)
    lines = [f"{json.dumps(name)}: {json.dumps(values)}" for name, values in found.items()]
    (FOLDER / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
