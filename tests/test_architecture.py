"""The package keeps to doc/architecture.rst: its layers, and what is private."""

import ast
import importlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "mne_mpss"


def _layers():
    """Return the parts of the package in the order of the manual's table."""
    page = (ROOT / "doc" / "architecture.rst").read_text(encoding="utf-8")
    table = page[page.index("   * - Shared") : page.index("Beside the package")]
    return re.findall(r"``(\w+)/?``", " ".join(re.findall(r"^   \* -.*\n     - (.*)", table, re.M)))


def _imports(path):
    """Yield each name that a file takes from the package."""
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
                yield tuple(inside)


@pytest.fixture(scope="module")
def imports():
    return [
        (path.relative_to(PACKAGE).with_suffix("").parts, name)
        for path in sorted(PACKAGE.rglob("*.py"))
        for name in _imports(path)
    ]


def test_the_manual_lists_every_part():
    parts = {path.relative_to(PACKAGE).with_suffix("").parts[0] for path in PACKAGE.rglob("*.py")}
    assert sorted(_layers()) == sorted(parts - {"__init__"})


def test_private_names_stay_in_their_file(imports):
    assert not [
        (file, name)
        for file, name in imports
        if name[-1].startswith("_") and not PACKAGE.joinpath(*name).with_suffix(".py").exists()
    ]


def test_a_front_door_has_only_public_names():
    for path in PACKAGE.glob("*/**/__init__.py"):
        package = importlib.import_module(".".join(path.relative_to(ROOT).parts[:-1]))
        assert sorted(name[-1] for name in _imports(path)) == sorted(
            getattr(package, "__all__", ())
        )


def test_each_part_imports_only_from_those_before_it(imports):
    rank = {part: index for index, part in enumerate(_layers())}
    rank["__init__"] = len(rank)
    assert not [(file, name) for file, name in imports if rank[name[0]] > rank[file[0]]]


def test_no_part_reads_a_private_field_of_another():
    declared, read = defaultdict(set), []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                for member in node.body:
                    target = getattr(member, "target", None)
                    declared[part].add(getattr(member, "name", None) or getattr(target, "id", None))
            elif isinstance(node, ast.Attribute) and re.match(r"_[a-z]", node.attr):
                if getattr(node.value, "id", None) in ("self", "cls"):
                    declared[part].add(node.attr)
                else:
                    read.append((part, node.attr, f"{path.name}:{node.lineno}"))
    protocols = {"_repr_html_", "_asdict", "_replace"}
    ours = set().union(*declared.values()) - protocols
    assert "_dynamics" in ours
    assert not [each for each in read if each[1] in ours - declared[each[0]]]


def test_no_text_or_list_is_multiplied_by_a_flag():
    products = [
        f"{path.name}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
        if isinstance(node.left, ast.JoinedStr | ast.List)
        or isinstance(getattr(node.left, "value", None), str)
        if isinstance(node.right, ast.Compare | ast.BoolOp | ast.UnaryOp)
        or ast.unparse(node.right).startswith("bool(")
    ]
    assert not products
