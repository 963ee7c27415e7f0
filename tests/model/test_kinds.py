"""Orders, diffusion, periods and pulses are declared alike everywhere, and refused where not built."""

import inspect
import pickle
import re
from pathlib import Path

import pytest

import contin
from contin.model.kinds import FUNCTIONS, ModelKind, check_kinds
from contin.model.model import internals

EQUATIONS = {"u": "u*(1 - u(t - tau)) - v", "v": "u - v"}
VALUES = {"tau": 1, "a": 0.5, "b": "2*a"}
DECLARED = {
    "orders": ({"orders": {"u": "a"}}, '[orders]\nu = "a"', {ModelKind.FRACTIONAL}),
    "one order": ({"orders": 0.9}, "orders = 0.9", {ModelKind.FRACTIONAL}),
    "order one": ({"orders": {"u": 1}}, "[orders]\nu = 1", set()),
    "diffusion": (
        {"diffusion": {"v": "b"}, "length": "a*pi", "boundary": "dirichlet"},
        '[diffusion]\nv = "b"\n[space]\nlength = "a*pi"\nboundary = "dirichlet"',
        {ModelKind.DIFFUSION},
    ),
    "pulses": (
        {"period": "b", "pulses": {"u": "(1 - a)*u"}},
        'period = "b"\n[pulses]\nu = "(1 - a)*u"',
        {ModelKind.SEASONS, ModelKind.PULSES},
    ),
}
TABLES = '[equations]\nu = "u*(1 - u(t - tau)) - v"\nv = "u - v"\n[parameters]\ntau = 1\na = 0.5\nb = "2*a"'


@pytest.mark.parametrize(("declared", "text", "kinds"), DECLARED.values(), ids=DECLARED)
def test_text_files_and_pickles_declare_the_same_model(declared, text, kinds, tmp_path):
    model = contin.Model.from_equations(EQUATIONS, VALUES, **declared)
    (tmp_path / "model.toml").write_text(f"{text}\n{TABLES}")
    (tmp_path / "model.pickle").write_bytes(pickle.dumps(model))
    for other in (
        contin.load_model(tmp_path / "model.toml"),
        contin.load_result(tmp_path / "model.pickle", live=True),
    ):
        assert repr(other) == repr(model)
        assert internals(other)[0].kinds == kinds


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"orders": {"u": 1.5}}, "order 1.5 is too large"),
        ({"orders": {"w": 0.5}}, "Unknown state 'w'"),
        ({"orders": {"u": "v"}}, "expression of parameters"),
        ({"diffusion": {"u": "-a"}, "length": 1}, "diffusivity -a is negative"),
        ({"diffusion": {"u": 1}, "length": "a - 1"}, "length .* is negative"),
        ({"diffusion": {"u": 1}}, "needs the `length`"),
        ({"diffusion": {"u": 1}, "length": 1, "boundary": "robin"}, "Unknown boundary"),
        ({"length": 1}, "needs `diffusion`"),
        ({"period": 0}, "period 0 is zero"),
        ({"pulses": {"u": "u/2"}}, "needs their `period`"),
    ],
)
def test_a_bad_declaration_is_refused_with_its_cause(declared, message):
    with pytest.raises(contin.InputError, match=message):
        contin.Model.from_equations(EQUATIONS, VALUES, **declared)


def test_a_mixture_that_is_not_built_is_refused_by_name():
    model = contin.Model.from_equations(EQUATIONS, VALUES, orders=0.5, diffusion=1, length=1)
    with pytest.raises(contin.InputError, match="Caputo derivatives and diffusion"):
        contin.simulate(model, [1, 1], 1)


def test_every_analysis_checks_the_kind_of_its_model():
    functions = {name for name in contin.__all__ if inspect.isfunction(getattr(contin, name))}
    unchecked = {name for name in functions if not hasattr(getattr(contin, name), "__wrapped__")}
    assert unchecked <= {
        "integral",
        "load_model",
        "load_result",
        "memory",
        "prove",  # which answers that it is not proved
        "run_studies",
        "run_study",
        "scan",
    }
    with pytest.raises(contin.InputError, match="optimal_control does not take a model with diffusion"):
        check_kinds(frozenset({ModelKind.DIFFUSION}), "optimal_control")


@pytest.mark.parametrize("kind", ModelKind)
def test_the_manual_lists_the_functions_that_take_each_kind(kind):
    page = (Path(__file__).parents[2] / "docs" / "kinds.md").read_text("utf-8")
    heading, _, *rows = (line.split("|")[1:-1] for line in page[page.index("| Function |") :].splitlines())
    (column,) = [
        place for place, name in enumerate(heading) if kind.value.lower().startswith(name.strip().lower())
    ]
    listed = {name for row in rows if "yes" in row[column] for name in re.findall(r"`(\w+)`", row[0])}
    assert listed == FUNCTIONS[kind]
