"""Real groups of people, and simulated ones that share a link."""

import heads
import mne
import numpy as np
import pandas as pd
from lagged_scenes import DataSet, as_raw, rhythms, scrambled_eeg, wire

from mne_mpss import apply_mpss, make_forward

EYES_PEOPLE = (1, 2, 3, 4, 5, 6, 7, 8, 9, 13)
_AREA, _SCATTER, _SNR_DB = 6e-4, 0.012, -6.0


def participants(study: str) -> pd.DataFrame:
    """Return the table of "eegmat" or "dementia", by participant."""
    return pd.read_csv(heads.real_folder() / study / "participants.tsv", sep="\t", index_col=0)


def read_rest(study: str, name: str) -> mne.io.BaseRaw:
    """Read a recording of a real study, high-passed at 1 Hz as the command line does."""
    if study == "eegmmidb":
        raw = heads.read_run(*map(int, name.split("_")))
    else:
        raw = mne.io.read_raw_edf(heads.real_folder() / study / f"{name}.edf", preload=True)
    return raw.filter(1, None)


def posner_responses(person: int) -> tuple[list[mne.SourceEstimate], mne.SourceSpaces]:
    """Return the responses to valid left and right targets, from one default fit to both."""
    path = heads.real_folder() / "posner" / f"sub-{person:02}-ave.fif"
    sides = mne.read_evokeds(path, ["valid/left", "valid/right"], baseline=(None, 0))
    forward = make_forward(sides[0].info)
    data = np.array([side.data for side in sides])
    both = mne.EpochsArray(data, sides[0].info, tmin=sides[0].tmin).pick("eeg")
    stcs, _ = apply_mpss(both.set_eeg_reference(projection=True), forward, tmin=0)
    return list(stcs), forward["src"]


def shared_link(seed: int, n_people: int = 14) -> list[DataSet]:
    """Simulate people in whom one patch drives another, in a wrong head and scrambled EEG.

    Each person's patches lie within 12 mm of the group's, and have their own rhythms and delay.
    The positions of every data set are the group's.
    """
    rng, head = np.random.default_rng(seed), heads.wrong_head("recorded")
    centres, weights = head.draw_centres(2, 0.06, rng).astype(int), 0.7 * np.eye(2, k=-1)
    near = np.linalg.norm(head.positions - head.positions[centres, np.newaxis], axis=2) <= _SCATTER
    people = []
    for person in range(n_people):
        own = [rng.choice(np.flatnonzero(around)) for around in near]
        fields = np.transpose([head.patch(at, _AREA, 25, rng) for at in own])
        noise = scrambled_eeg(person, rng)
        delays = rng.uniform(0.008, 0.03, (2, 2))
        sources = wire(rhythms(2, noise.shape[1], 160.0, rng), weights, delays, 160.0)
        sources *= noise.std() / (fields @ sources).std() * 10 ** (_SNR_DB / 20)
        raw = as_raw(fields @ sources + noise, head.info, 160.0).filter(1, 40)
        forward, positions = heads.template_forward("recorded"), head.positions[centres]
        people.append(DataSet(raw, forward, positions, weights != 0, sources, fields, 0.04))
    return people
