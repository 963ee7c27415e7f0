import inspect
import re
from pathlib import Path

import pytest
from reading import loaded, slopes

import contin.limits
from contin import InputError, Model
from contin.model import formula_limits as limits


def chain(first, step, count, heading="d{}"):
    return {heading.format(0): first} | {heading.format(i + 1): step.format(i) for i in range(count)}


PAST_A_LIMIT = {
    "tower": ("9^9^9", {}),
    "power of a product": ("(2*x)^999999999", {}),
    "powers of a product": ("(((2*x)^1000)^1000)^1000", {}),
    "huge number": ("floor(1e300*1e300)", {}),
    "brackets": ("(" * 20_000 + "x" + ")" * 20_000, {}),
    "powers": ("x^" * 20_000 + "x", {}),
    "length": ("x+" * limits.FORMULA_CHARACTERS + "x", {}),
    "doubling definitions": ("d60", chain("x", "d{0}*(1 + d{0})", 60)),
    "squaring definitions": ("d60", chain("2*x", "d{0}*d{0}", 60)),
    "deep definitions": ("d500", chain("x", "sin(d{0})", 500)),
    "doubling functions": ("d60(x)", chain("u", "d{0}(u*(1 + u))", 60, "d{}(u)")),
    "deep functions": ("d500(x)", chain("u", "d{0}(u)", 500, "d{}(u)")),
}


@pytest.mark.parametrize("formula, definitions", PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_formulas_past_a_limit(formula, definitions):
    with pytest.raises(InputError, match="limit"):
        Model.from_equations({"x": formula}, definitions=definitions)


def test_work_that_yields_little_is_limited_too(monkeypatch):
    monkeypatch.setattr(limits, "FUNCTION_STEPS", 5_000)
    with pytest.raises(InputError, match="5,000 steps"):
        Model.from_equations({"x": "d60(1)"}, definitions=chain("1", "d{0}(1) - d{0}(1)", 60, "d{}(u)"))


def test_too_many_couplings_are_refused_while_reading(monkeypatch):
    monkeypatch.setattr("contin.formats.text.scope.COUPLINGS", 25)
    equations = {f"x{i}": f"-x{i}*N" for i in range(10)}
    with pytest.raises(InputError, match=r"equation for x2,.*limit"):
        Model.from_equations(equations, definitions={"N": "+".join(equations)})


def test_ties_are_limited():
    doubling = chain(1, "d{0}*(1 + d{0})", 60)
    with pytest.raises(InputError, match="limit"):
        Model.from_equations({"x": "d60*x"}, doubling)
    del doubling["d0"]
    with pytest.raises(InputError, match="limit"):
        Model.from_equations({"x": "d60*x"}, dict.fromkeys(["d0", *doubling], 1)).tie(**doubling)
    with pytest.raises(InputError, match="limit"):
        Model.from_equations({"x": "9^9^a*x"}, {"a": 1}).tie(a="9")


PAST_A_FILE_LIMIT = {
    "size.toml": "#" * (limits.FILE_BYTES + 1),
    "lists.toml": "a = " + "[" * 20_000,
    "keys.toml": "a." * 20_000 + "a = 1",
    "array.ode": "x[1..999999999]'=1",
    "arrays.ode": "x[1..15000]'=1\ny[1..15000]'=1",
    "chain.ode": "x'=" + "x^" * 20_000 + "x",
}


@pytest.mark.parametrize("name", PAST_A_FILE_LIMIT)
def test_files_past_a_limit(tmp_path, name):
    with pytest.raises(InputError, match="limit"):
        loaded(tmp_path, name, PAST_A_FILE_LIMIT[name])


def test_real_use_is_well_within_the_limits():
    definitions = chain("x", "d{0} + 1", 1000)
    formula = "(" * 90 + "d1000" + ")" * 90 + " + x" * 5000 + " + x^500"
    assert slopes(Model.from_equations({"x": formula}, definitions=definitions), [1]) == [6002]


def test_the_page_of_limits_gives_the_numbers_in_the_code():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, value in (vars(limits) | vars(contin.limits)).items():
        assert not name.isupper() or re.search(rf"[ ±]{value:,} ", page), name
    for function in contin.continue_equilibrium, contin.continue_hopf, contin.continue_orbits:
        assert f"`max_steps={inspect.signature(function).parameters['max_steps'].default}`" in page
