"""Imports run down the list of layers, never up, and never in a circle."""

import ast
import graphlib
import tomllib
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "contin"
LAYERS = [
    "saving",
    "cli",
    "report",
    "study",
    "proofs",
    "plot",
    "scans",
    "control",
    "diffusion",
    "charts",
    "orbits",
    "curves",
    "branches",
    "normal_forms",
    "epidemic",
    "closed_forms",
    "simulation",
    "stability",
    "equilibria",
    "roots",
    "continuation",
    "linear",
    "formats",
    "model",
    "numerics",
    "results",
]
SHARED = {"arrays", "errors", "limits", "notices", "progress", "studies"}
# The closed forms check the engine, so they share none of its numerics.
ONLY = {
    "closed_forms": {"equilibria", "formats", "model", "results"},
    "roots": {"linear", "model", "numerics"},
    "continuation": {"numerics"},
    "numerics": set(),
}
# Model's text and LaTeX methods call up, when they are used.
CALLS_UP = {"model": {"formats"}}


def imports_of(path):
    """The dotted name of every import, lazy ones too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def files_of(layer):
    return [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]


def test_every_folder_is_a_layer_and_is_installed():
    folders = [path.parent.relative_to(PACKAGE.parent).parts for path in PACKAGE.rglob("__init__.py")]
    assert {parts[1] for parts in folders if parts[1:]} <= set(LAYERS)
    settings = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text("utf-8"))
    listed = set(settings["tool"]["setuptools"]["packages"])
    assert listed == {*map(".".join, folders), "contin.models", "contin.studies"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_down(layer):
    below = ONLY.get(layer, set(LAYERS[LAYERS.index(layer) :]))
    allowed = SHARED | {layer, "__version__"} | below | CALLS_UP.get(layer, set())
    for path in files_of(layer):
        used = {name.split(".")[1] for name in imports_of(path) if name.startswith("contin.")}
        assert used <= allowed, path


def test_the_closed_forms_take_only_the_equations_from_the_equilibria():
    names = {name for path in files_of("closed_forms") for name in imports_of(path)}
    used = {name.split(".")[2] for name in names if name.startswith("contin.equilibria.")}
    assert used <= {"equilibrium", "steady", "structural"}


def test_only_the_simulation_layer_uses_jitcdde():
    for layer in set(LAYERS) - {"simulation"}:
        for path in files_of(layer):
            assert "jitcdde" not in {name.split(".")[0] for name in imports_of(path)}, path


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    needs = {}
    for module, path in paths.items():
        upward = tuple(f"contin.{layer}." for layer in CALLS_UP.get(f"{module}.".split(".")[1], ()))
        names = [name for name in imports_of(path) if not name.startswith(upward)]
        needs[module] = {name if name in paths else name.rpartition(".")[0] for name in names}
    assert "contin.model.model" in needs["contin.simulation.run"]
    graphlib.TopologicalSorter(needs).prepare()  # raises CycleError, which names the circle


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")]
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
