"""What differs between the versions of MNE that we support."""

import mne
import numpy as np

# Ears, mastoids and old names, which only the colin27 montages have.
_NOT_IN_FSAVERAGE = ("A1", "A2", "M1", "M2", "T3", "T4", "T5", "T6")


def standard_montage(name: str) -> mne.channels.DigMontage:
    """Return a built-in montage by its name in MNE 1.13, or its nearest match in an older MNE.

    There the colin27 montages are called "standard", and they stand in for the fsaverage ones.
    """
    if name in mne.channels.get_builtin_montages():
        return mne.channels.make_standard_montage(name)
    if name not in ("fsaverage_1005", "fsaverage_1010", "fsaverage_1020"):
        return mne.channels.make_standard_montage(name.replace("colin27_", "standard_"))
    positions = mne.channels.make_standard_montage("standard_1005").get_positions()
    for electrode in _NOT_IN_FSAVERAGE:
        del positions["ch_pos"][electrode]
    return mne.channels.make_dig_montage(**positions)


def read_vectorview() -> mne.Info:
    """Return the sensors of a Vectorview helmet, which MNE ships from version 1.12."""
    if not hasattr(mne.channels, "read_meg_canonical_info"):
        raise ImportError(
            f"The template MEG helmet needs MNE 1.12 or later, and this is {mne.__version__}. "
            "Upgrade MNE, or give make_template_forward the info of one of your recordings."
        )
    return mne.channels.read_meg_canonical_info("neuromag", verbose=False)


def within_conductor(forward: mne.Forward, bem: mne.bem.ConductorModel) -> mne.Forward:
    """Drop the sources outside a sphere model's brain, which older MNE gives a meaningless gain."""
    if not (isinstance(bem, mne.bem.ConductorModel) and bem.get("layers")):
        return forward
    vertices = [
        part["vertno"][
            np.linalg.norm(part["rr"][part["vertno"]] - bem["r0"], axis=1)
            <= bem["layers"][0]["rad"]
        ]
        for part in forward["src"]
    ]
    kept = mne.SourceEstimate(np.zeros((sum(map(len, vertices)), 1)), vertices, 0, 1)
    return mne.forward.restrict_forward_to_stc(forward, kept)
