"""The package keeps to doc/architecture.rst: its layers, and a front door to each subpackage."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "mne_mpss"
PREPARE_STEPS = ("_read", "_clean", "_noise")


def _layers():
    """Return the parts of the package in the order of the manual's table."""
    page = (ROOT / "doc" / "architecture.rst").read_text(encoding="utf-8")
    table = page[page.index("In ``mne_mpss/``\n") : page.index("Beside the package")]
    return re.findall(r"``(\w+)/?``", " ".join(re.findall(r"^   \* - (.*)", table, re.M)))


def _imports(path):
    """Yield each name that a file takes from the package, and whether that is done on import."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    folder = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        base = []
        if isinstance(node, ast.ImportFrom):
            base = [*folder[: len(folder) + 1 - node.level]] if node.level else []
            base += node.module.split(".") if node.module else []
        for alias in node.names:
            top, *inside = base + alias.name.split(".")
            if top == "mne_mpss" and inside and inside != ["__version__"]:
                yield tuple(inside), node in tree.body


@pytest.fixture(scope="module")
def imports():
    return [
        (path.relative_to(PACKAGE).with_suffix("").parts, name, is_eager)
        for path in sorted(PACKAGE.rglob("*.py"))
        for name, is_eager in _imports(path)
    ]


def test_the_manual_lists_every_part():
    parts = {path.relative_to(PACKAGE).with_suffix("").parts[0] for path in PACKAGE.rglob("*.py")}
    assert sorted(_layers()) == sorted(parts - {"__init__"})


def test_private_names_stay_in_their_subpackage(imports):
    trespasses = [
        (file, name)
        for file, name, _ in imports
        if file[0] != name[0] and any(part.startswith("_") for part in name[1:])
    ]
    assert not trespasses


def test_each_part_imports_only_from_those_before_it(imports):
    rank = {part: index for index, part in enumerate(_layers())}
    rank["__init__"] = len(rank)
    # A name from the top level, such as MPSS, counts as coming from the last of the fit's files.
    top = rank["_any_series"]
    upwards = [
        (file, name)
        for file, name, is_eager in imports
        if rank.get(name[0], top) > rank[file[0]] and (is_eager or name[0] != "viz")
    ]
    assert not upwards


def test_no_step_of_prepare_imports_a_later_one(imports):
    steps = {("prepare", step): index for index, step in enumerate(PREPARE_STEPS)}
    backwards = [
        (file, name)
        for file, name, _ in imports
        if steps.get(name[:2], -1) > steps.get(file[:2], len(steps))
    ]
    assert not backwards
