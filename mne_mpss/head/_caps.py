"""Caps whose makers number the electrodes: BioSemi's pins, and EGI's nets."""

import re
from collections.abc import Collection, Sequence

from .._utils.compat import standard_montage
from ._channel_names import electrode_key

_PINS = [f"{bundle}{number}" for bundle in "abcdefgh" for number in range(1, 33)]
_BIOSEMI_NAMED, _BIOSEMI_NUMBERED = (16, 32, 64), (128, 160, 256)  # in MNE's montages
_EGI = {
    32: "GSN-HydroCel-32",
    33: "GSN-HydroCel-32",
    64: "GSN-HydroCel-64_1.0",
    65: "GSN-HydroCel-65_1.0",
    128: "GSN-HydroCel-128",
    129: "GSN-HydroCel-129",
    256: "GSN-HydroCel-256",
    257: "GSN-HydroCel-257",
}
_VERTEX = ("cz", "vref", "vertexreference", "ref")


def makers_montage(names: Sequence[str]) -> str | None:
    """Name the standard montage whose electrodes these are, all of them and no others."""
    keys = [electrode_key(name) for name in names]
    if len(keys) in (*_BIOSEMI_NAMED, *_BIOSEMI_NUMBERED) and set(keys) == set(_PINS[: len(keys)]):
        return f"biosemi{len(keys)}"
    numbers = {_egi_number(key, len(keys)) for key in keys}
    # Other makers, too, call 32 or 64 electrodes "EEG 001" and so on.
    is_ambiguous = len(keys) in (32, 64) and not re.fullmatch(r"e\d+", keys[0])
    is_whole = numbers == set(range(1, len(keys) + 1))
    return _EGI.get(len(keys)) if is_whole and not is_ambiguous else None


def aliases(names: Sequence[str], electrodes: Collection[str]) -> dict[str, str]:
    """Map the keys of numbered channels to those of a montage's ``electrodes``."""
    keys, known = [electrode_key(name) for name in names], set(map(electrode_key, electrodes))
    if set(keys) <= set(_PINS[: len(known)]) and len(known) in _BIOSEMI_NAMED:
        in_pin_order = list(map(electrode_key, standard_montage(f"biosemi{len(known)}").ch_names))
        if set(in_pin_order) == known:
            return dict(zip(_PINS, in_pin_order, strict=False))
    if {f"e{number}" for number in range(1, len(known))} <= known:
        last = next((key for key in (f"e{len(known)}", *_VERTEX) if key in known), "")
        numbers = {key: _egi_number(key, len(known)) for key in keys}
        return {key: last if at == len(known) else f"e{at}" for key, at in numbers.items() if at}
    return {}


def _egi_number(key: str, count: int) -> int:
    """Return the number of "E7" or "EEG 007", or 0. A net of an odd count ends with its vertex."""
    match = re.fullmatch(r"(?:e|eeg)(\d+)", key)
    return int(match[1]) if match else count * (count % 2) * (key in _VERTEX)
