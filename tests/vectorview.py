"""The 306 sensors of a Vectorview, for tests that must also run where MNE does not ship them."""

import mne
import numpy as np
from mne.io.constants import FIFF


def make_info():
    if hasattr(mne.channels, "read_meg_canonical_info"):
        return mne.channels.read_meg_canonical_info("neuromag")
    # Triplets spread evenly over a cap that is about the helmet's size.
    layout = mne.channels.read_layout("Vectorview-all")
    kinds = ["mag" if name.endswith("1") else "grad" for name in layout.names]
    info = mne.create_info(layout.names, 1000.0, kinds)
    for index, (channel, kind) in enumerate(zip(info["chs"], kinds, strict=True)):
        height, turn = 0.99 - 1.35 * (index // 3) / 102, np.pi * (1 + 5**0.5) * (index // 3)
        across = np.array([-np.sin(turn), np.cos(turn), 0])
        outward = np.r_[np.sqrt(1 - height**2) * np.array([np.cos(turn), np.sin(turn)]), height]
        if index % 3 == 1:
            across = np.cross(outward, across)
        position = outward * [0.105, 0.12, 0.11]
        channel["loc"] = np.r_[position, across, np.cross(outward, across), outward]
        channel["coil_type"] = getattr(
            FIFF, "FIFFV_COIL_VV_MAG_T3" if kind == "mag" else "FIFFV_COIL_VV_PLANAR_T1"
        )
    return info
