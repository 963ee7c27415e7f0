"""Integrals, delayed derivatives and varying delays, from text to the notation of Python models."""

import math

import jitcdde
import pytest
import symengine as se

from contin import InputError, integral
from contin.formats.text.equations import parse_expression
from contin.model.notation import memory, t, y

a, d, s, u, w = se.symbols("a d s u w")


def read(text, **definitions):
    return parse_expression(text, parameters=["a", "d", "w"], states=["I"], definitions=definitions)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("integral(I(t-s), s, 0, w)", integral(y(0, t - s), s, 0, w)),
        ("integral(exp(-d(t - s)) I(s), s, t - w, t)", integral(se.exp(-d * (t - s)) * y(0, s), s, t - w, t)),
        ("integral(I^2(s), s, -inf, t)", integral(y(0, s) ** 2, s, -math.inf, t)),
        ("a*integral(I(t-a), a, a, ∞)", a * integral(y(0, t - s), s, a, se.oo)),
        (
            "integral(integral(I(t-u), u, 0, s), s, 0, w)",
            integral(integral(y(0, t - s), s, 0, u), u, 0, w),
        ),
        ("memory(I, w, 2.5)", memory(y(0), w, 2.5)),
        ("a I'(t - w)", a * jitcdde.dy(0, t - w)),
        ("dI(t - w)/dt", jitcdde.dy(0, t - w)),
        ("I(t - a - d*I)", y(0, t - a - d * y(0))),
        ("I(t - a*sin(t))", y(0, t - a * se.sin(t))),
    ],
)
def test_text_gives_the_python_form(text, expected):
    assert read(text) == expected


def test_a_definition_may_be_integrated():
    assert read("integral(N(t-s), s, 0, w)", N="a*I") == integral(a * y(0, t - s), s, 0, w)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("integral(I, 0, w)", "integral.term, s, lower, upper"),
        ("integral(I(t), t, 0, w)", "cannot be the variable"),
        ("integral(I(t-s), s, 0, s)", "Unknown name 's'"),
        ("inf*I", "Unknown name 'inf'"),
        ("a'(t - w)", "that of a state"),
        ("a(t - I)", "For a product"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
