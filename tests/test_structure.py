"""The shape of the package, beyond the layers that lint-imports checks."""

import ast
import graphlib
import re
from collections import defaultdict
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_bytes())
    for folder in ("app", "broker", "core", "lab", "node", "problems", "topology")
    for path in (ROOT / folder).rglob("*.py")
}
MATPLOTLIB_KEYS = {"axes.grid", "grid.alpha"}


def grid_names(tree):
    """Identifiers, imports and strings that name the grid. Text with a space in it is prose."""
    texts = (
        text
        for node in ast.walk(tree)
        for _, value in ast.iter_fields(node)
        for text in (value if isinstance(value, list) else [value])
        if isinstance(text, str) and " " not in text and text not in MATPLOTLIB_KEYS
    )
    return [text for text in texts if re.search(r"(?<![a-z])grid|Grid|GRID", text)]


@pytest.mark.parametrize(
    "code",
    [
        "import dualcast.problems.grid.model.units",
        "from dualcast.problems import grid",
        "isinstance(problem, Grid)",
        "kind == 'grid'",
        "def panels(is_grid): pass",
        "resolve_name('dualcast.problems.grid.model.units:Units')",
    ],
)
def test_each_way_to_name_the_grid_is_seen(code):
    assert grid_names(ast.parse(code))


def test_outside_problems_only_the_registry_names_the_grid():
    found = {
        path: names
        for path, tree in MODULES.items()
        if not path.startswith("problems/") and (names := grid_names(tree))
    }
    assert found.pop("core/registry.py")
    assert not found


def test_lab_has_at_most_two_loose_modules():
    loose = {path.name for path in (ROOT / "lab").glob("*.py")} - {"__init__.py"}
    assert len(loose) <= 2, loose


def test_no_public_class_name_stands_twice():
    homes = defaultdict(list)
    for path, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(path)
    assert "Run" in homes
    assert not {name: paths for name, paths in homes.items() if len(paths) > 1}


def test_there_is_no_import_circle():
    """Imports within functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph("dualcast", exclude_type_checking_imports=False, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(imports) == len(MODULES), "the installed package is not this checkout"
    graphlib.TopologicalSorter(imports).prepare()  # its CycleError lists the circle
