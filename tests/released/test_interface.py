"""What a release made public keeps working: names, parameters in order, defaults and flags.

At a release, record its interface with ``python tests/released/test_interface.py``.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
from itertools import chain
from pathlib import Path

import pytest

import mne_mpss
from mne_mpss._cli._parser import make_parser

HERE = Path(__file__).parent
SUBPACKAGES = ("solvers", "selection", "connectivity")  # public, but not exported at the top
CHOSEN_BY_THE_METHOD = ("min_effect",)  # only a value that the caller gives is promised
BUILT_BY_USERS = ("Penalties", "Covariances", "LinkScore")


def describe_package():
    """Return for each public name its parameters, or None if it has none to promise."""
    found = {}
    for module in (mne_mpss, *(importlib.import_module(f"mne_mpss.{n}") for n in SUBPACKAGES)):
        found |= describe_module(module)
    return found


def describe_module(module):
    found = {}
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        is_called = inspect.isfunction(value) or name in BUILT_BY_USERS
        found[path] = describe_parameters(value) if is_called else None
        if inspect.ismodule(value):
            found |= describe_module(value)
        elif inspect.isclass(value):
            found |= {f"{path}.{member}": item for member, item in describe_class(value).items()}
    return found


def describe_class(cls):
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    found = {}
    for name in [*fields, *dir(cls)]:
        value = getattr(cls, name, None)
        if name in ("__len__", "__iter__", "__getitem__"):
            found[name] = None
        elif not name.startswith("_") and not hasattr(Exception, name):
            found[name] = describe_parameters(value) if inspect.isfunction(value) else None
    return found


def describe_parameters(function):
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return {
        "by position": [str(each) for each in bare if each.kind < each.KEYWORD_ONLY],
        "by keyword": [str(each) for each in bare if each.kind >= each.KEYWORD_ONLY],
    }


def describe_flags(parser, command="mne-mpss"):
    found, n_positional = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= describe_flags(subparser, f"{command} {name}")
            continue
        n_positional += not action.option_strings
        for flag in action.option_strings or [f"argument {n_positional}"]:
            found[f"{command} {flag}"] = {
                "values": {None: 1, "?": 1}.get(action.nargs, action.nargs),
                "choices": list(action.choices or ()),
                "default": action.default,
                "required": action.required,
            }
    return found


def broken_parameters(old, new):
    """List how calls that were right for ``old`` fail or change under ``new``."""
    if new is None:
        return ["it is no longer a function"]
    before, now = (
        dict(each.partition("=")[::2] for each in chain(*both.values())) for both in (old, new)
    )
    positional = [each.partition("=")[0] for each in new["by position"]]
    faults = []
    if list(before)[: len(old["by position"])] != positional[: len(old["by position"])]:
        faults.append("positional parameters moved")
    if [name for name in now if name in before] != list(before):
        faults.append("parameters are missing or out of order")
    for name, default in now.items():
        if before.get(name) not in (None, "", default) and name not in CHOSEN_BY_THE_METHOD:
            faults.append(f"the default of {name} changed")
        if name not in before and not default and not name.startswith("*"):
            faults.append(f"{name} is new and required")
    return faults


@pytest.fixture(params=sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_names_and_parameters_are_kept(release):
    names, now = release["names"], describe_package()
    assert sorted(names.keys() - now.keys()) == []
    faults = {name: broken_parameters(old, now[name]) for name, old in names.items() if old}
    assert {name: found for name, found in faults.items() if found} == {}


def test_flags_are_kept(release):
    flags, now = release["flags"], describe_flags(make_parser())
    assert sorted(flags.keys() - now.keys()) == []
    commands = {tuple(flag.split()[:2]) for flag in flags}
    for flag, new in now.items():
        if old := flags.get(flag):
            assert new["values"] == old["values"], flag
            assert not new["choices"] or set(new["choices"]) >= set(old["choices"] or [None]), flag
            assert old["default"] in (None, new["default"]), flag
            assert old["required"] or not new["required"], flag
        elif tuple(flag.split()[:2]) in commands:
            assert not new["required"], flag


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, e=0, *, c=2, f=0, d=3: None, False),
        (lambda a=0, b=1, c=2, *, d=3: None, False),
        (lambda a, e=0, b=1, *, c=2, d=3: None, True),
        (lambda a, *, b=1, c=2, d=3: None, True),
        (lambda a, b=1, *, d=3, c=2: None, True),
        (lambda a, b=1, *, c=2: None, True),
        (lambda a, b=5, *, c=2, d=3: None, True),
        (lambda a, b, *, c=2, d=3: None, True),
        (lambda a, b=1, *, c=2, d=3, e: None, True),
    ],
)
def test_breaks_are_told_from_additions(changed, is_break):
    old = describe_parameters(lambda a, b=1, *, c=2, d=3: None)
    assert bool(broken_parameters(old, describe_parameters(changed))) == is_break


if __name__ == "__main__":
    parts = []
    for title, entries in (("names", describe_package()), ("flags", describe_flags(make_parser()))):
        lines = [f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries)]
        parts.append(f'"{title}": {{\n' + ",\n".join(lines) + "\n}")
    with (HERE / f"{mne_mpss.__version__}.json").open("x", encoding="utf-8") as file:
        file.write("{" + ",\n".join(parts) + "}\n")
