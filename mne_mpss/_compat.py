"""What differs between the versions of MNE that we support."""

import re

import mne


def standard_montage(name: str) -> mne.channels.DigMontage:
    """Return a built-in montage by its name in MNE 1.13, or its nearest match in an older MNE.

    There the colin27 montages are called "standard", and they stand in for the fsaverage ones.
    """
    if name not in mne.channels.get_builtin_montages():
        name = re.sub("^(colin27|fsaverage)_", "standard_", name)
    return mne.channels.make_standard_montage(name)
