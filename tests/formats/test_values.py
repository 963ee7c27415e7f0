import math
import pickle

import pytest

from contin import InputError
from contin.formats.text.values import read_number, read_numbers, read_range, read_setting
from contin.formats.toml.model import read_state


@pytest.mark.parametrize(
    "text, value",
    [
        (".5", 0.5),
        ("5.", 5),
        (" −2 ", -2),
        ("1/365", 1 / 365),
        ("0,5", 0.5),
        ("0,125", 0.125),
        ("-1,5e-3", -0.0015),
        ("“2.5”", 2.5),
        ("2×10⁻³", 0.002),
        ("π/2", math.pi / 2),
        ("010", 10),
    ],
)
def test_numbers(text, value):
    assert read_number(text, "it") == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    "value, message",
    [
        ("1,500", "ambiguous"),
        ("3·25", "decimal point or a product"),
        ("0.1–0.5", "a range"),
        ("2.4×10−5", "superscript"),
        ("1.234,5", "thousands"),
        ("1 000", "thousands"),
        ("1,5/2", "decimal comma"),
        ("5%", "0.05"),
        ("2 days", "not a number"),
        ("nan", "not a number"),
        ("1e999", "too large"),
        ("1/0", "division by zero"),
        ("", "empty"),
        (True, "finite real"),
    ],
)
def test_doubtful_numbers_are_refused(value, message):
    with pytest.raises(InputError, match=message):
        read_number(value, "it")


def test_a_number_keeps_its_digits():
    assert pickle.loads(pickle.dumps(read_number("−0,3940", "it"))).text == "-0.3940"


@pytest.mark.parametrize("text", ["3.5,-2", "3.5, −2", "[7/2, -2]", "3.5 -2", "3,5; -2"])
def test_lists(text):
    assert read_numbers(text, "it") == [3.5, -2]


@pytest.mark.parametrize("text", ["3,7, 11,7", "3,7 11,7"])
def test_lists_with_decimal_commas_are_refused(text):
    with pytest.raises(InputError, match="ambiguous"):
        read_numbers(text, "it")


@pytest.mark.parametrize("text", ["-0.5:8", "−0,5 : 8", "-1/2:2^3", "-.5..8"])
def test_ranges(text):
    assert read_range(text, "it") == (-0.5, 8)


@pytest.mark.parametrize("text", ["0-8", "0,8", "0:0.1:8", "0:", "8:0", "0...8"])
def test_bad_ranges(text):
    with pytest.raises(InputError, match="low"):
        read_range(text, "it")


def test_settings():
    assert read_setting("τ₁ = 0:8", ["tau1", "tau2"]) == ("tau1", "0:8")
    assert read_state("I=2, S=1/2", ["S", "I"], "it") == {"I": 2, "S": 0.5}
    assert read_state("S=0,5,I=2", ["S", "I"], "it") == {"S": 0.5, "I": 2}
    assert read_state("0,9", ["N"], "it") == [0.9]
    with pytest.raises(InputError, match="Did you mean 'tau1'"):
        read_setting("tua1=2", ["tau1", "r"])
    with pytest.raises(InputError, match="name=value"):
        read_setting("tau1", ["tau1"])
