"""Seeded properties: a formula means what Python says, and only a ContinError comes out of any text."""

import math
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from reading import loaded, slopes

from contin import ContinError, Model
from contin.formats.text.values import read_number, read_numbers, read_range
from contin.formats.xppaut.writer import write_ode

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)

# Pairs of a formula, in which x is 0.7, x(t - a) is 0.2 and a is 1.5, and its value.
ATOMS = [("x", 0.7), ("x(t)", 0.7), ("x(t − a)", 0.2), ("a", 1.5), ("2", 2), (".25", 0.25), ("3e-1", 0.3)]
FORMS = {
    "{} + {}": lambda u, v: u + v,
    "{} − [{}]": lambda u, v: u - v,
    "({})·({})": lambda u, v: u * v,
    "({}) ({})": lambda u, v: u * v,
    "({})/(1 + ({})²)": lambda u, v: u / (1 + v**2),
    "-({})**2 + sin({})": lambda u, v: -(u**2) + math.sin(v),
    "max({}, e^(-abs({})))": lambda u, v: max(u, math.exp(-abs(v))),
}


def combined(form, left, right):
    return form.format(left[0], right[0]), FORMS[form](left[1], right[1])


formulas = st.recursive(
    st.sampled_from(ATOMS),
    lambda part: st.builds(combined, st.sampled_from(list(FORMS)), part, part),
    max_leaves=8,
)
WORDS = "x a t e f 0 9 1e308 floor max memory delay if then else par init done [1..2] [j] ** ''' \"\"\""
pieces = st.lists(
    st.sampled_from([*WORDS.split(), *"+-*/^()[]{},.=<&!'\"“²τ#%\\\n "]) | st.characters(), max_size=8
)
FILES = {
    "model.toml": 'guess = [1]\n[equations]\nx = "-f(x(t-a))"\n[definitions]\nf(u)=2u\n[parameters]\na = 1',
    "model.ode": "par a=1\nx'=-f(delay(x,a))\nf(u)=2*u\nx(0)=1+t\ninit x=2\naux q=x\ndone\n",
}


@seeded
@given(formulas)
def test_a_formula_has_its_value_before_and_after_export(tmp_path, formula):
    text, value = formula
    model = Model.from_equations({"x": text}, {"a": 1.5})
    for read in model, loaded(tmp_path, "model.ode", write_ode(model)):
        assert slopes(read, [0.7], [0.2]) == pytest.approx([value], rel=1e-9, abs=1e-12)


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_is_read_exactly(value):
    assert read_number(repr(value).replace("-", "−"), "it") == value


@seeded
@given(pieces)
def test_any_text_is_read_or_refused(pieces):
    text = "".join(pieces)
    with suppress(ContinError):
        assert Model.from_equations({"x": text}, {"a": 1}).states[0] == "x"
    for read in read_numbers, read_range:
        with suppress(ContinError):
            assert all(map(math.isfinite, read(text, "it")))


@pytest.mark.parametrize("name", FILES)
@seeded
@given(
    pieces=pieces,
    start=st.integers(0, 90),
    cut=st.integers(0, 4),
    encoding=st.sampled_from(["utf-8", "cp1253"]),
)
def test_any_damaged_file_is_read_or_refused(tmp_path, name, pieces, start, cut, encoding):
    text = FILES[name][:start] + "".join(pieces) + FILES[name][start + cut :]
    with suppress(ContinError):
        assert loaded(tmp_path, name, text.encode(encoding, "replace")).states
