"""Check that several runs can be fitted as one."""

from typing import TypeAlias

import mne
import numpy as np
from mne.transforms import apply_trans

from .._utils.warn import warn
from ..prepare import History, step

_NOTICED_MOVEMENT, _MOST_MOVEMENT = 0.002, 0.01  # metres at the sensors
_APART = "Fit them one at a time; in BIDS, with --run."

Run: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs


def align_runs(runs: list[Run], names: list[str], history: History) -> None:
    """Give all runs the first one's order of channels, and the bad channels of any."""
    first = runs[0]
    for run, name in zip(runs[1:], names[1:], strict=True):
        if run.ch_names != first.ch_names and sorted(run.ch_names) == sorted(first.ch_names):
            run.reorder_channels(first.ch_names)
        for what, ours, theirs in [
            (
                "forms (continuous or cut)",
                *(isinstance(each, mne.BaseEpochs) for each in (run, first)),
            ),
            ("channels", run.ch_names, first.ch_names),
            ("channel types", run.get_channel_types(), first.get_channel_types()),
            ("sampling rates", run.info["sfreq"], first.info["sfreq"]),
            ("projectors", run.info["projs"] == first.info["projs"], True),
        ]:
            if ours != theirs:
                raise ValueError(
                    f"{names[0]} and {name} have different {what}, and so cannot be fitted as one. "
                    f"{_APART}"
                )
    bads = list(dict.fromkeys(name for run in runs for name in run.info["bads"]))
    for run in runs:
        run.info["bads"] = list(bads)
    if len(runs) > 1:
        step(history, f"{len(runs)} runs were pooled.")
        _check_head_positions([run.info for run in runs], names, history)


def _check_head_positions(infos: list[mne.Info], names: list[str], history: History) -> None:
    picks = mne.pick_types(infos[0], meg=True, ref_meg=False, exclude=[])
    if not len(picks) or any(info["dev_head_t"] is None for info in infos):
        return
    sensors = np.array([infos[0]["chs"][pick]["loc"][:3] for pick in picks])
    places = np.array([apply_trans(info["dev_head_t"], sensors) for info in infos])
    shifts = np.linalg.norm(places - places[0], axis=2).mean(axis=1)
    furthest = names[shifts.argmax()]
    moved = f"The head moved by {1e3 * shifts.max():.1f} mm between {names[0]} and {furthest}"
    cure = "move all runs to one position with mne.preprocessing.maxwell_filter"
    if shifts.max() > _MOST_MOVEMENT:
        raise ValueError(f"{moved}, and one forward describes one position. {_APART} Or {cure}.")
    if shifts.max() > _NOTICED_MOVEMENT:
        warn(f"{moved}, which blurs the sources and can split focal nodes. {_APART} Or {cure}.")
    if shifts.any():
        step(
            history,
            f"The head's position differed between them by up to {1e3 * shifts.max():.1f} mm.",
        )
