from decimal import Decimal

import pytest

from contin.study.digits import like, rounds_to
from contin.study.verdict import compared


@pytest.mark.parametrize(
    ("value", "printed", "expected"),
    [
        (2.222378, "2.2224", True),
        (2.222378, "2.2223", False),
        (0.39437, "0.394", True),
        (0.39437, "0.3940", False),
        (-0.393963, "-0.3940", True),
        (0.393963, "-0.3940", False),
        (0.125, "0.12", True),
        (0.125, "0.13", True),
        (1.2344e-9, "1.234e-9", True),
        (1.2346e-9, "1.234e-9", False),
        (1.23e8, "1.2e8", True),
        (1.23e8, "120000000", False),
        (0.0, "0", True),
        (0.3, "0", False),
        (0.03, "0.0", True),
        (float("nan"), "1", False),
    ],
)
def test_a_number_is_judged_to_its_digits(value, printed, expected):
    assert rounds_to(value, Decimal(printed), 1e-10 * abs(value)) is expected


def test_more_digits_than_are_known():
    assert rounds_to(1.00000001, Decimal("1.00000002"), 1e-6) is None
    assert rounds_to(1.00001, Decimal("1.00000002"), 1e-6) is False


def test_the_right_value_is_shown_as_the_printed_one_is():
    assert like(3.678758658, Decimal("3.6108")) == "3.6788"
    assert like(0.000563, Decimal("-0.1")) == "0.000563"
    assert like(1.23456e-9, Decimal("2.000e-9")) == "1.235e-09"


def test_truncation_differs_and_is_named():
    finding = compared([3.16768], [Decimal("3.1676")])
    assert finding.holds is False
    assert "last digit" in finding.reason
