"""Imports run down the list of layers, never up."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "contin"
LAYERS = [
    "cli",
    "study",
    "plot",
    "orbits",
    "control",
    "equilibria",
    "analytic",
    "simulation",
    "spectrum",
    "continuation",
    "model",
]
SHARED = {"arrays", "errors", "limits", "results", "tables", "studies"}
ONLY = {"analytic": {"model"}, "spectrum": {"continuation"}, "continuation": set()}


def imports_of(path):
    """The dotted name of every import, lazy ones too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def files_of(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert files
    return files


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_down(layer):
    allowed = SHARED | {layer, "__version__"} | ONLY.get(layer, set(LAYERS[LAYERS.index(layer) :]))
    for path in files_of(layer):
        used = {name.split(".")[1] for name in imports_of(path) if name.startswith("contin.")}
        assert used <= allowed, path


def test_only_the_simulation_layer_uses_jitcdde():
    for layer in set(LAYERS) - {"simulation"}:
        for path in files_of(layer):
            assert "jitcdde" not in {name.split(".")[0] for name in imports_of(path)}, path
