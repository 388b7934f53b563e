"""The steps of an analysis as data, and the sentences of a methods paragraph that state them."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

# A "kind" and its values, which are numbers or text. Up to 0.3.0 a step was saved as its sentence.
Step: TypeAlias = dict[str, Any] | str

# Saved files hold these kinds and their values' names. A clause between two | is left out if the
# step lacks one of its values. ``names`` lists what is particular to one recording.
_WORDS = {
    # Reading
    "had_highpass": "The data had been high-passed at {hz:.3g} Hz.",
    "had_lowpass": "The data had been low-passed at {hz:.3g} Hz.",
    "pooled": "{count} runs were pooled.",
    "head_moved": "The head's position differed between them by up to {mm:.1f} mm.",
    "glitches": "Brief glitches of the trigger line were ignored|: {names}|.",
    "highpass": "The data were high-passed at {high:g} Hz| and low-passed at {low:g} Hz| with "
    "MNE's zero-phase FIR filter.",
    "lowpass": "The data were low-passed at {low:g} Hz with MNE's zero-phase FIR filter.",
    "resampled": "The data were resampled from {before:g} to {after:g} Hz.",
    "pauses": "No filter or epoch crossed any of the {count} pauses or joins in the data.",
    "blocks": "Each event, having no duration, was taken to last until the next.",
    "brief_events": "Events that were briefer than an epoch were left out|: {names}|.",
    "cut": "The recording was cut into {count} epochs of {seconds:.3g} s"
    "|, from {tmin:.3g} to {tmax:.3g} s around the events {around}| within the events {within}"
    "|, leaving out {n_lost} that touched a bad span, a pause or an end| ({names})"
    "|, leaving out {bad_seconds:.3g} s that were marked bad|.",
    "conditions": "The data of {conditions} were used.",
    "left_out": "Channels were left out ({why})|: {names}|.",
    # What the data show to have been done since
    "later_highpass": "The data were then high-passed at {hz:.3g} Hz.",
    "later_lowpass": "The data were then low-passed at {hz:.3g} Hz.",
    "cropped": "The epochs were then cropped to {tmin:.3g} to {tmax:.3g} s.",
    "shifted": "The epochs' times were then changed, to run from {tmin:.3g} to {tmax:.3g} s.",
    "fewer_epochs": "Of the {before} epochs, {count} were kept.",
    "more_epochs": "The epochs were joined with others, to make {count}.",
    "averaged": "Then {count} epochs were averaged.",
    # The head
    "template_forward": "With no individual anatomy, the forward solution was a {layers}-layer "
    "boundary-element model| ({conductivities} S/m)| of fsaverage.",
    "given_forward": "The forward solution| of subject {subject}| was given ready-made, with a "
    "conductor model and sensor positions of its own.",
    "in_helmet": "The template lies in the helmet at the recorded head position, and is not "
    "rescaled.",
    "guessed_cap": "By its channels' names, the cap was taken to be {cap}.",
    "fitted_positions": "Positions| from {names}| were scaled and moved onto the template {how}.",
    "standard_positions": "The positions of {which} electrodes| ({names})| are those of their "
    "names in the 10-05 system.",
    "respelt": "Channel names were read as electrodes|: {names}|.",
    # Preparing
    "baseline": "Each epoch's baseline, {tmin:.3g} to {tmax:.3g} s, was subtracted.",
    "mean": "Each channel's mean {over} was subtracted (baseline: |{tmin:.3g} to 0 s|{whole}|).",
    "no_baseline": "There was no baseline.",
    "constants": "With no baseline, constants were subtracted that were unlike the response.",
    "two_references": "A step between the left and the right electrodes was projected out.",
    "delays": "Delays of up to {ms:.1f} ms between channels, as when they are sampled in turn or "
    "by two amplifiers, were estimated from the data and undone.",
    "pulse": "The field of a pulse at {time:.2f} s was projected out.",
    "artefact": "The {sensors} field of {what}| of {rate:.0f} a minute| was estimated from the "
    "data, and projected out of the data and the forward ({count}-dimensional).",
    "whitened": "The {count} channels had rank {rank}, and {noise}.",
    "depth": "Sources were weighted for depth with the exponent {exponent:g}.",
    "learned_variances": "A variance for each source, for the eyes and for each sensor was "
    "learned by sparse Bayesian learning (Wipf & Nagarajan, 2009).",
    # Connectomes and timelines
    "band": "For the {purpose}, the data were limited to {low:.3g}-{high:.3g} Hz.",
    "faded": "Of {seconds:.0f} s, |{blinks:.0%} were faded out around blinks and eye movements, "
    "and |{loud:.0%} were down-weighted as high-amplitude outliers.",
    "heartbeat": "A heartbeat of {rate:.0f} per minute was regressed out.",
    "down_weighted": "Channels {why} were down-weighted|: {names}|.",
    "windows": "Windows of {seconds:g} s followed each other by {apart:g} s.",
    "timeline_baseline": "The baseline was {tmin:.3g} to {tmax:.3g} s.",
    "condition_means": "Each condition's mean was removed.",
}


def make_step(kind: str, **values: float | str | None) -> Step:
    """Return a step of a kind that has words, without the values that are None."""
    assert kind in _WORDS, kind
    return {"kind": kind} | {name: value for name, value in values.items() if value is not None}


def sentence(step: Step) -> str:
    """Put a step in words."""
    if isinstance(step, str):
        return step
    clauses = []
    for clause in _WORDS.get(step["kind"], "A later version took the step {kind}.").split("|"):
        with suppress(KeyError):
            clauses.append(clause.format_map(step))
    return "".join(clauses)


@dataclass(frozen=True)
class _Range:
    values: list[float]

    def __format__(self, spec: str) -> str:
        ends = (format(end(self.values), spec) for end in (min, max))
        return "–".join(dict.fromkeys(ends))


def shared_steps(records: Sequence[list[Step]]) -> list[str]:
    """Merge the recordings' steps: numbers become ranges, and a step of only some says so."""
    alike: dict[object, list[tuple[int, Any]]] = defaultdict(list)
    for index, record in enumerate(records):
        for step in record:
            key: object = step
            if isinstance(step, dict):
                step = {name: value for name, value in step.items() if name != "names"}
                key = frozenset(
                    pair if isinstance(pair[1], str) else pair[0] for pair in step.items()
                )
            alike[key].append((index, step))
    sentences = []
    for found in alike.values():
        count, merged = len({index for index, _ in found}), found[0][1]
        if isinstance(merged, dict):
            numbers = [name for name, value in merged.items() if not isinstance(value, str)]
            merged = merged | {name: _Range([each[name] for _, each in found]) for name in numbers}
        text = sentence(merged)
        if count < len(records):
            text = f"In {count} of {len(records)} recordings, {text[0].lower()}{text[1:]}"
        sentences.append(text)
    return sentences
