"""Source estimates that stay in factored form until their values are needed.

MNE's own ``(kernel, data)`` form is multiplied out only by some of its methods; the others give
wrong numbers or fail. A subclass cannot mend that: ``plain += other`` compares the two types before
it calls anything of ``other``, and refuses. So each estimate is of MNE's class, which is left as it
is. The instance carries stand-ins for its methods, which remove themselves and make it a plain
estimate through MNE's constructor.
"""

from copy import deepcopy
from functools import cache, partial
from inspect import getmembers, isfunction
from typing import TypeAlias

import mne

Estimate: TypeAlias = mne.SourceEstimate | mne.VolSourceEstimate
# MNE calls this from the operators and from the ``data`` property, which no stand-in can shadow.
_MULTIPLY_OUT = "_remove_kernel_sens_data_"


def defer(stc: Estimate) -> Estimate:
    """Make an estimate that was built from ``(kernel, states)`` behave as a plain one."""
    kind: type = type(stc)
    stand_ins: dict[str, object] = {
        name: partial(_call_plain, stc, name) for name in _methods(kind)
    }
    stand_ins[_MULTIPLY_OUT] = partial(_make_plain, stc)
    # These need no values, so a piece of a long recording can be had without the whole.
    stand_ins["crop"] = partial(_crop, stc)
    stand_ins["copy"] = partial(deepcopy, stc)
    stand_ins["time_as_index"] = partial(type(stc).time_as_index, stc)
    stand_ins["__deepcopy__"] = partial(_deep_copy, stc)
    stand_ins["__reduce_ex__"] = partial(_reduce, stc)
    vars(stc).update(stand_ins)
    return stc


@cache
def _methods(kind: type) -> list[str]:
    return [name for name, _ in getmembers(kind, isfunction) if not name.startswith("_")]


def _fields(stc: Estimate) -> dict[str, object]:
    """Return the attributes without the stand-ins."""
    return {
        name: value
        for name, value in vars(stc).items()
        if not (isinstance(value, partial) and value.args and value.args[0] is stc)
    }


def _make_plain(stc: Estimate) -> None:
    stc.__dict__ = _fields(stc)
    # MNE's ``data`` is the product, unless the user has assigned to it.
    type(stc).__init__(stc, stc.data, stc.vertices, stc.tmin, stc.tstep, stc.subject)


def _call_plain(stc: Estimate, name: str, /, *args: object, **kwargs: object) -> object:
    _make_plain(stc)
    return getattr(stc, name)(*args, **kwargs)


def _crop(stc: Estimate, /, *args: object, **kwargs: object) -> Estimate:
    if stc._data is not None:
        _make_plain(stc)
    type(stc).crop(stc, *args, **kwargs)
    stc.tmin = stc.tmin  # brings ``times`` up to date
    return stc


def _restore(kind: type, fields: dict[str, object]) -> Estimate:
    stc: Estimate = object.__new__(kind)
    vars(stc).update(fields)
    return stc if stc._kernel is None else defer(stc)


def _reduce(stc: Estimate, protocol: int) -> tuple:
    if stc._data is not None:
        _make_plain(stc)
    return _restore, (type(stc), _fields(stc))


def _deep_copy(stc: Estimate, memo: dict) -> Estimate:
    restore, (kind, fields) = _reduce(stc, 0)
    # Nothing writes to the kernel, and it can be larger than the values.
    shared = {"_kernel": fields.pop("_kernel")}
    return restore(kind, deepcopy(fields, memo) | shared)
