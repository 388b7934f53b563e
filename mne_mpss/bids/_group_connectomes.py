"""The group level's tests of the connectomes, and their tables."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mne.utils import logger

from .._utils.tables import csv_text
from ..connectome import Connectome, ConnectomeEffect, measures_of
from ..model import read_connectome
from ..study import Person, Reader, compare_connectomes, regress_connectomes
from ._cohort import ALL, LEAST, Cohort, column_name
from ._options import BidsOptions

_PERMUTATIONS = 5000
_VALUE_COLUMNS = ("measure", "band", "region", "source", "target", "value", "unit")

Traits = dict[str, dict[str, str | float]]


@dataclass(frozen=True)
class Tested:
    """The ``people`` by side and name, and the ``effects`` by what was tested and its measure."""

    people: dict[str, dict[str, Person]]
    traits: Traits
    within: str | None
    group: str | None
    effects: dict[tuple[str, str], ConnectomeEffect]

    def means(self) -> dict[str, dict[str, np.ndarray]]:
        """Return the mean power of each side, or else of each group."""
        sides = {side: list(people.values()) for side, people in self.people.items()}
        if self.within is None and self.group is not None:
            sides = {}
            for name, person in self.people[ALL].items():
                sides.setdefault(str(self.traits[name][self.group]), []).append(person)
        return {
            name: {
                side: np.mean([person.values[name] for person in people], axis=0)
                for side, people in sides.items()
            }
            for name, measure in measures_of(Connectome).items()
            if not measure.is_of_pairs
        }

    def write(self, folder: Path, name: str) -> None:
        """Write a table of each effect, and the long table of everyone's values."""
        for (what, measure), effect in self.effects.items():
            effect.to_csv(folder / f"{name}_desc-{what}_{measure}.csv")
        rows = [(side, *row) for side, people in self.people.items() for row in people.items()]
        cells, taken = _cells(rows[0][2]), (*_VALUE_COLUMNS, self.within)
        with (folder / f"{name}_values.csv").open("w", encoding="utf-8", newline="") as file:
            for side, who, person in rows:
                about: dict[str, object] = {"participant_id": who}
                if self.within:
                    about[self.within] = side
                for column, value in self.traits[who].items():
                    about[f"participant_{column}" if column in taken else column] = value
                values = np.concatenate(
                    [person.values[key].ravel() for key in measures_of(Connectome)]
                )
                columns = {key: [value] * len(values) for key, value in about.items()} | cells
                rounded = [float(f"{value:.6g}") for value in values.tolist()]
                file.write(csv_text({**columns, "value": rounded}, header=not file.tell()))


def _cells(person: Person) -> dict[str, list[str]]:
    """Name the rows of one person's values. A flow is positive from source to target."""
    names = person.like.names
    pairs = [("", names[j], names[i]) for i, j in zip(*np.triu_indices(len(names), 1), strict=True)]
    rows = [
        (name, band, *ends, "", measure.unit)
        for name, measure in measures_of(Connectome).items()
        for band in person.like.bands
        for ends in (pairs if measure.is_of_pairs else [(region, "", "") for region in names])
    ]
    return dict(zip(_VALUE_COLUMNS, map(list, zip(*rows, strict=True)), strict=True))


def compare_cohort(cohort: Cohort, traits: Traits, args: BidsOptions) -> Tested | None:
    """Make the tests that the flags ask for, or with none that of the shared flow.

    Return None if too few people have a connectome.
    """
    people = _read_people(cohort, traits, args.compare)
    first, *others = people.values() or [{}]
    if len(first) < LEAST:
        return None
    within = cohort.compared or ("condition" if args.compare else None)
    group = args.compare_groups and column_name(args.compare_groups)
    table = pd.DataFrame.from_dict({name: traits[name] for name in first}, "index")
    if group:  # so that the first in sorted order comes first in the contrast, as with the links
        table[group] = pd.Categorical(table[group], sorted(set(table[group]), reverse=True))
    table.columns = [_identifier(column) for column in table.columns]
    n_permutations = max(_PERMUTATIONS, int(np.ceil(10 / args.alpha)))
    options: dict[str, Any] = {
        "alpha": args.alpha,
        "n_permutations": n_permutations,
        "rng": args.seed,
    }
    effects, measures = {}, measures_of(Connectome)
    for measure in measures:
        logger.info(f"Testing {measures[measure].title} in {len(first)} people")
        if within:
            effects[f"{within}s", measure] = compare_connectomes(
                first, *others, measure=measure, paired=True, compared=list(people), **options
            )
        if len(table.columns):
            baseline, formula = next(iter(others), None), " + ".join(table.columns)
            found = regress_connectomes(
                first, table, formula, measure=measure, baseline=baseline, **options
            )
            found = {"groups": found[table.columns[0]]} if group else found
            effects |= {(_label(term), measure): effect for term, effect in found.items()}
    if not effects:
        effects = {
            ("shared", name): compare_connectomes(first, measure=name, **options)
            for name, measure in measures.items()
            if measure.is_directed
        }
    return Tested(people, traits, within, group, effects)


def _identifier(column: str) -> str:
    name = re.sub(r"[\W_]+", "_", column).strip("_")
    return name if name.isidentifier() else f"column_{name}"


def _label(term: str) -> str:
    return re.sub(r"[\W_]", "", term.replace("[T.", ""))


def _read_people(
    cohort: Cohort, traits: Traits, conditions: list[str] | None
) -> dict[str, dict[str, Person]]:
    reader, people = Reader(measures_of(Connectome)), dict[str, dict[str, Person]]()
    for name in traits:
        paths = {side: cohort.path(fit, "connectome") for side, fit in cohort.fits[name].items()}
        if not all(path.exists() for path in paths.values()):
            cohort.left_out[name] = (
                "they have no connectome (their reports say why; a fit of mne-mpss 0.2 gets one "
                "with --overwrite)"
            )
            continue
        try:
            nets = {side: read_connectome(path) for side, path in paths.items()}
            if conditions is not None:
                nets = {event: nets[ALL].pick_condition(event) for event in conditions}
        except (OSError, ValueError) as error:
            cure = " The participant level takes --compare too." if conditions else ""
            cohort.left_out[name] = f"their connectome cannot be used ({error}{cure})"
            continue
        for side, net in nets.items():
            people.setdefault(side, {})[name] = reader.read(net)
    return people
