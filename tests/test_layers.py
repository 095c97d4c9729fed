"""Imports point only downward, including those inside functions and those for type checkers."""

import ast
import collections
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PYTHON = ROOT / "python"

# From the top down. Folders in one row do not import each other.
ROWS = [
    {"__main__"},
    {"_cli"},
    {"__init__"},
    {"_study"},
    {"_study.executor"},
    {"_analysis.report", "_analysis.history"},
    {"_analysis.compare", "_analysis.murphy", "_analysis.diagnose", "_analysis.accumulator"},
    {"_analysis.potential"},
    {"_analysis.results", "_analysis.sample"},
    {"_analysis.inference", "_analysis.plots"},
    {"_analysis"},
    {"_data.files"},
    {"_data.join"},
    {"_data.parsing"},
    {"_data.describe"},
    {"_data"},
    {"_scoring.stored"},
    {"_scoring.scores"},
    {"_scoring.regions", "_scoring.groups"},
    {"_scoring.inputs"},
    {"_scoring.engine", "_scoring.fit"},
    {"_scoring"},
    {"_base"},
    {"_core"},
]
DEPTH = {name: depth for depth, row in enumerate(ROWS) for name in row}
FILES = {
    ".".join(path.with_suffix("").parts).removesuffix(".__init__"): PYTHON / path
    for path in (found.relative_to(PYTHON) for found in (PYTHON / "tailscore").rglob("*"))
    if path.suffix in (".py", ".pyi")
}
NODES = {
    module: list(ast.walk(ast.parse(path.read_text("utf-8")))) for module, path in FILES.items()
}


def folder(module):
    """The package of a module, and its folder within that package if it is in one."""
    parts = FILES[module].relative_to(PYTHON / "tailscore").with_suffix("").parts
    return ".".join(parts[:2]) if len(parts) > 2 else parts[0]


def imported_by(module):
    for node in NODES[module]:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in inner)


IMPORTS = {module: FILES.keys() & imported_by(module) for module in FILES}


def test_every_folder_has_a_row():
    assert set(map(folder, FILES)) == set(DEPTH)


def test_imports_point_only_downward():
    breaches = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if folder(other) != folder(module) and DEPTH[folder(other)] <= DEPTH[folder(module)]
    ]
    assert not breaches, "\n".join(sorted(breaches))


def test_no_modules_form_a_circle():
    graphlib.TopologicalSorter(IMPORTS).prepare()  # its CycleError names the circle


def test_only_the_command_knows_click():
    for module in FILES:
        packages = {name.partition(".")[0] for name in imported_by(module)}
        assert "click" not in packages or folder(module) == "_cli", module


def test_no_two_classes_share_a_name():
    # The classes of the extension are always written with their module, as in `_core.Weight`.
    nodes = (node for module in FILES.keys() - {"tailscore._core"} for node in NODES[module])
    classes = (node for node in nodes if isinstance(node, ast.ClassDef))
    counts = collections.Counter(node.name.lstrip("_") for node in classes)
    assert not [name for name, count in counts.items() if count > 1]


def test_the_rust_drivers_know_no_scores():
    sources = {path.name: path.read_text("utf-8") for path in (ROOT / "src/drivers").rglob("*.rs")}
    uses = re.compile(r"\bscores::|\b(crate|super)::scores\b|\buse crate::\{[^;]*\bscores\b")
    assert sources
    assert not [name for name, source in sources.items() if uses.search(source)]
