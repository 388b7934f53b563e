"""One view of the MATLAB structure ``sa``, whichever MAT version holds it."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeAlias

import h5py
import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from ..._utils.storage import is_access_error, is_hdf5, open_hdf5

_Node: TypeAlias = h5py.Dataset | np.ndarray | Mapping[str, object]


class Structure:
    """Fields named as in MATLAB (``cortex2K.tri``), in MATLAB's order of axes, and checked."""

    def __init__(self, fname: Path, top: Mapping[str, object]) -> None:
        self.fname = fname
        self._top = top

    def __contains__(self, field: str) -> bool:
        return self._find(field) is not None

    def error(self, problem: str) -> ValueError:
        """Make the error for a file that is not laid out as expected."""
        return ValueError(
            f"{self.fname} is not laid out like sa_nyhead.mat or the Haufe-Ewald sa.mat: {problem}."
        )

    def array(self, field: str, shape: tuple[int | None, ...]) -> np.ndarray:
        """Read numbers. None in ``shape`` allows any length; a vector may be a row or a column."""
        node = self._require(field)
        values = node[()].T if isinstance(node, h5py.Dataset) else np.asarray(node)
        if len(shape) == 1:
            values = np.atleast_1d(values.squeeze())
        if values.ndim != len(shape) or any(
            wanted not in (None, found) for wanted, found in zip(shape, values.shape, strict=True)
        ):
            expected = " x ".join("n" if length is None else str(length) for length in shape)
            raise self.error(f"sa.{field} has the shape {values.shape}, not {expected}")
        return values

    def indices(
        self, field: str, shape: tuple[int | None, ...], count: int, lowest: int = 1
    ) -> np.ndarray:
        """Read indices into ``count`` items, and make them start at 0."""
        values = self.array(field, shape)
        if not np.all((values >= lowest) & (values <= count) & (values == np.round(values))):
            raise self.error(f"sa.{field} must hold whole numbers from {lowest} to {count}")
        return values.astype(int) - 1

    def strings(self, field: str) -> list[str]:
        """Read a cell array of strings."""
        node = self._require(field)
        if isinstance(node, h5py.Dataset):
            cells = ["".join(map(chr, node.file[cell][()].ravel())) for cell in node[()].ravel()]
        else:
            cells = list(np.asarray(node).ravel())
        return [str(cell).strip() for cell in cells]

    def _find(self, field: str) -> _Node | None:
        node: _Node = self._top
        for key in ("sa", *field.split(".")):
            node = node.get(key) if isinstance(node, Mapping) else None
        return node

    def _require(self, field: str) -> _Node:
        if field not in self:
            raise self.error(f"it has no field sa.{field}")
        return self._find(field)


@contextmanager
def open_structure(fname: Path) -> Iterator[Structure]:
    """Open a MAT file of version 7.3, which is HDF5, or of an earlier one."""
    if not fname.is_file():
        raise FileNotFoundError(f"{fname} is not a file. fetch_new_york_head() downloads one.")
    with ExitStack() as stack:
        try:
            if is_hdf5(fname):
                top = stack.enter_context(open_hdf5(fname))
            else:
                top = loadmat(fname, variable_names=["sa"], simplify_cells=True)
        except (OSError, ValueError, IndexError, NotImplementedError, MatReadError) as error:
            if is_access_error(error):
                raise
            raise ValueError(f"{fname} is cut short or is not a MAT file ({error}).") from error
        yield Structure(fname, top)
