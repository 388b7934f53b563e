"""The check of the recording."""

from dataclasses import replace

import mne

from .. import viz
from ..prepare import History
from ._page import Chapter, bullets


def add_recording(report: mne.Report, history: History, also: History | None = None) -> None:
    """Add the channels, their spectra and the choices. ``also`` is of a fit's connectome."""
    if also is not None:
        only = {name: f"{why}, in the connectome" for name, why in also.left_out.items()}
        history = replace(
            history,
            left_out=only | history.left_out,
            lost_positions=also.lost_positions | history.lost_positions,
            notes=list(dict.fromkeys([*also.notes, *history.notes])),
        )
    chapter = Chapter(report, "The recording", "recording")
    if history.frequencies is not None:
        chapter.picture(
            "Channels and spectra",
            viz.plot_recording(history, show=False),
            "After filtering, and under the average reference. A channel far above the others is "
            "noisy, and a spike at 50 or 60 Hz is the mains.",
        )
    chapter.html("Choices made for you", bullets(history.notes))
