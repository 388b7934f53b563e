"""Users' own values of regions or pairs, as a sample for the tests over people."""

from collections.abc import Sequence

import mne
import numpy as np

from ..connectome._measured import Measured, regions_of
from ..connectome._measures import Measure
from ..connectome._regions import read_regions
from ..connectome._sample import Sample
from ..head._cortex import read_cortex


def array_sample(
    rows: Sequence[tuple[str, str, object]], name: str, like: object, is_paired: bool
) -> Sample:
    """Check everyone's side, name and array. NaN is a missing value."""
    if isinstance(like, mne.Forward):
        regions = read_regions(read_cortex(like), None, None)
    elif isinstance(like, Measured):
        regions = regions_of(like)
    else:
        raise TypeError(
            "Arrays do not say what their regions are. Give like=, a connectome or timeline with "
            "the same regions in the same order, or the forward for the default atlas."
        )
    count, arrays = len(regions.names), [np.asarray(array) for *_, array in rows]
    for (side, person, _), array in zip(rows, arrays, strict=True):
        is_real = array.dtype.kind in "iuf" and not np.isinf(array).any()
        if not is_real or array.shape not in {(count,), (count, count)} & {arrays[0].shape}:
            raise ValueError(
                f"With like=, everyone needs finite real numbers of shape ({count},), or everyone "
                f"({count}, {count}). {side}[{person}] has {array.dtype} of shape {array.shape}."
            )
    values, symmetry = np.array(arrays, float), None
    if values.ndim == 3:
        first, second = np.triu_indices(count, 1)
        values, mirrored = values[:, first, second], values[:, second, first]
        close = {"rtol": 1e-5, "atol": 1e-7 * np.nanmax(np.abs(values)), "equal_nan": True}
        if np.allclose(values, mirrored, **close):
            symmetry = "symmetric"
        elif np.allclose(values, -mirrored, **close):
            symmetry = "antisymmetric"
        else:
            raise ValueError(
                "The matrices are neither symmetric nor antisymmetric. If only a triangle is "
                "filled, as by mne-connectivity, pass m + m.T; for a directed measure, m - m.T."
            )
    axes = {"measure": {name: name}}
    measure = Measure(
        name=name,
        unit="",
        symmetry=symmetry,  # type: ignore[arg-type]
        kind="array",
        axes=lambda _: axes,
        scores=lambda _, people: values[people],
    )
    return Sample(
        measure=measure,
        like=None,
        asked=regions,
        axes=axes,
        values=values[:, np.newaxis],
        power=None,
        weights=np.ones(len(rows)),
        levels=np.array([side for side, *_ in rows]),
        steps=[],
        names=[person for _, person, _ in rows],
        is_paired=is_paired,
    )
