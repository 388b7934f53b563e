"""Which electrode a channel's name stands for, and whether it is scalp EEG."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache

import mne
import numpy as np

from .._utils.compat import standard_montage

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_PREFIX = re.compile(r"^(eeg|pol)[\s_:-]*(?=[a-z])|^\d+-(?=[a-z])")
_NOT_SCALP = re.compile(
    r".*(eog|ecg|ekg|emg).*|(loc|roc|exg|erg|gsr|eda|resp|plet|temp|spo2|pulse|photic|status|"
    r"trig|stim|sti|mark|event|chin|acc|aux|misc)([^a-z].*|ger|er|s|h)?"
)
_SAME_REFERENCE = 0.75  # the share of electrodes that must agree on it


@cache
def standard_positions() -> dict[str, np.ndarray]:
    """Return the 10-05 system on the template in metres (head frame), by ``electrode_key``."""
    montage = standard_montage("fsaverage_1005")
    info = mne.create_info(montage.ch_names, 1.0, "eeg").set_montage(montage, verbose=False)
    return {electrode_key(channel["ch_name"]): channel["loc"][:3] for channel in info["chs"]}


def electrode_key(name: str) -> str:
    """Return what ``Fc5.``, ``EEG FC5-REF`` and ``FC5`` have in common. T3 gives T7's."""
    electrode = _split(name)[0]
    return _OLD_NAMES.get(electrode, electrode)


def is_scalp(name: str) -> bool:
    """Whether the name is not that of an eye, heart, muscle or auxiliary channel."""
    return not _NOT_SCALP.fullmatch(_split(name)[0])


def with_other_reference(names: Sequence[str], electrodes: Collection[str]) -> list[str]:
    """Return the few names that state another reference than the rest. Refuse many."""
    references = {name: _split(name)[1] for name in names if electrode_key(name) in electrodes}
    stated = Counter(filter(None, references.values()))
    if not stated:
        return []
    common = Counter(references.values()).most_common(1)[0][0]
    odd = [name for name, reference in references.items() if reference not in (common, "")]
    if len(odd) > (1 - _SAME_REFERENCE) * len(references):
        usual = next(name for name, reference in references.items() if reference == common)
        raise ValueError(
            f"Channels such as {usual!r} and {odd[0]!r} have different references, as in a "
            "bipolar montage, which a forward does not describe. Export the recording with one "
            "reference for all electrodes."
        )
    return odd


def listing(names: Sequence[str], limit: int = 8) -> str:
    """Return the first few names as text."""
    return ", ".join(names[:limit]) + f" and {len(names) - limit} more" * (len(names) > limit)


def _split(name: str) -> tuple[str, str]:
    """Return the electrode and the reference, which is empty if the name states none."""
    text = _PREFIX.sub("", name.strip().casefold())
    parts = re.split(r"\s*[-:/]\s*(?=[a-z])|[_\s](?=ref|avg?\b|le\b)", text, maxsplit=1)
    electrode, reference = ("".join(part.split()).strip(".") for part in [*parts, ""][:2])
    return electrode, "" if reference == "ref" else reference
