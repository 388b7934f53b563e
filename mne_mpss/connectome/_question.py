"""Cut a sample down to what the user asks about: some regions, their sides, a window of time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import TypeAlias

import numpy as np

from .._utils.checks import listing
from ._regions import Regions
from ._sample import Sample
from ._windows import centre_of_area, within

Asked: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
_SIDE = re.compile(r"-[lr]h$|^[LR]_|(?<=_)[LR]H_")  # as FreeSurfer, Glasser and Schaefer write it


@dataclass(frozen=True)
class Question:
    """The arguments of a test that say where and when."""

    regions: Asked = None
    lateral: bool = False
    tmin: float | None = None
    tmax: float | None = None
    sign: int = 1

    @property
    def has_window(self) -> bool:
        """Whether time is to be summed up."""
        return (self.tmin, self.tmax) != (None, None)

    def narrow(self, sample: Sample) -> Sample:
        """Return the sample of what is asked, and of nothing else."""
        measure, axes, scope = sample.measure, dict(sample.axes), []
        regions, pools = pool_regions(sample.regions, self.regions, self.lateral)
        if measure.is_of_pairs and len(regions.names) < 2:
            raise ValueError(f"{measure.title.capitalize()} is between regions. Name two or more.")
        if self.lateral:
            scope.append("left less right")
        is_latency, inside = measure.name == "latency", None
        if is_latency and None in (self.tmin, self.tmax):
            raise ValueError("A latency belongs to one wave. Give its window, by tmin and tmax.")
        if self.has_window:
            if "time" not in axes:
                raise ValueError(
                    "tmin and tmax choose among a timeline's times, and these results have none. "
                    "Drop them, or use make_timeline."
                )
            times = np.array(list(axes.pop("time")))
            inside = within(times, self.tmin, self.tmax)
            times = times[inside]
            scope.append(f"{times[0]:.3g} to {times[-1]:.3g} s")

        def narrowed(values: np.ndarray, of_pairs: bool) -> np.ndarray:
            if inside is not None:
                values = values[..., inside, :]
                values = values if is_latency else values.mean(axis=-2, dtype=float)
            sides = (
                [values]
                if pools is None
                else [_pooled(values, pool, of_pairs, measure.is_directed) for pool in pools]
            )
            if is_latency:
                sides = [centre_of_area(side, times, self.sign) for side in sides]
            return sides[0] - sides[1] if self.lateral else sides[0]

        return replace(
            sample,
            axes=axes,
            values=narrowed(sample.values, measure.is_of_pairs),
            power=None if sample.power is None else narrowed(sample.power, False),
            asked=regions,
            scope=", ".join(scope),
            is_lateral=self.lateral,
        )


def _pooled(values: np.ndarray, pool: np.ndarray, of_pairs: bool, is_directed: bool) -> np.ndarray:
    """Average (..., cell) over the regions of each row of ``pool``, or over the pairs between."""
    if not of_pairs:
        return np.stack([values[..., members].mean(axis=-1) for members in pool], axis=-1)
    cells = np.zeros((pool.shape[1],) * 2, int)
    cells[np.triu_indices(len(cells), 1)] = 1 + np.arange(values.shape[-1])
    cells, means = cells - cells.T, []
    for first, second in zip(*np.triu_indices(len(pool), 1), strict=True):
        between = cells[np.ix_(pool[first], pool[second])]
        between = between[between != 0]
        if not len(between):
            raise ValueError("Two entries of regions hold the same one region. Drop one.")
        signs = np.sign(between) if is_directed else np.ones(len(between))
        means.append(values[..., np.abs(between) - 1] @ signs / len(between))
    return np.stack(means, axis=-1)


def pool_regions(
    regions: Regions, asked: Asked, lateral: bool = False
) -> tuple[Regions, list[np.ndarray] | None]:
    """Return the regions that are asked for, and which of the former each holds (new, former).

    With ``lateral`` there is such a mask for each side, and the new regions are the left ones.
    """
    if asked is None and not lateral:
        return regions, None
    groups = _groups(regions, asked)
    pools = [np.array(list(groups.values()))]
    if lateral:
        both: dict[str, np.ndarray] = {}
        for name, members in groups.items():
            both[_SIDE.sub("", name)] = members | both.get(_SIDE.sub("", name), False)
        is_right = regions.centres >= len(regions.cortex.vertices[0])
        groups = {name: own for name, own in both.items() if len(set(is_right[own])) == 2}
        if not groups or (asked is not None and len(groups) < len(both)):
            raise ValueError(
                f"lateral=True takes the right side from the left, and "
                f"{listing([name for name in both if name not in groups])} lie on one side only. "
                'Name regions without their side, as in regions={"hand": ["precentral", '
                '"postcentral"]}.'
            )
        pools = [np.array(list(groups.values())) & side for side in (~is_right, is_right)]
    # A pool is drawn at the one of its regions that lies nearest to its middle.
    middles = pools[0] @ regions.positions / pools[0].sum(axis=1, keepdims=True)
    apart = np.linalg.norm(middles[:, np.newaxis] - regions.positions, axis=2)
    central = np.where(pools[0], apart, np.inf).argmin(axis=1)
    members = pools[0] @ regions.members
    pooled = replace(
        regions,
        names=list(groups),
        members=members,
        centres=regions.centres[central],
        mni=regions.mni[central],
    )
    return pooled, pools


def _groups(regions: Regions, asked: Asked) -> dict[str, np.ndarray]:
    """Return a mask of the regions under each name. A name without a side means both."""
    names = np.array(regions.names)
    stems = np.array([_SIDE.sub("", name) for name in regions.names])

    def find(wanted: str | Sequence[str]) -> list[int]:
        found = []
        for name in [wanted] if isinstance(wanted, str) else list(wanted) or [""]:
            if not (own := (names == str(name)) | (stems == str(name))).any():
                similar = get_close_matches(
                    str(name), [*regions.names, *set(stems.tolist())], cutoff=0
                )
                raise ValueError(
                    f"There is no region {name!r}. The closest are {listing(similar)}."
                )
            found += np.flatnonzero(own).tolist()
        return found

    each = np.arange(len(names))
    if isinstance(asked, Mapping) and asked:
        return {str(name): np.isin(each, find(wanted)) for name, wanted in asked.items()}
    if isinstance(asked, str) and asked == "lobes":
        order, lobes = regions.by_lobe()
        if any(" " not in lobe for lobe in lobes):
            raise ValueError(
                "The lobes of these regions are not known. Pool them with a dict, as in "
                'regions={"name": [...]}.'
            )
        keys = np.array([f"{lobe[2:]}-{lobe[0].lower()}h" for lobe in lobes])
        return {key: np.isin(each, order[keys == key]) for key in dict.fromkeys(keys.tolist())}
    return {regions.names[k]: each == k for k in (each if asked is None else find(asked))}  # type: ignore[arg-type]
