"""A number as it was printed, and whether a computed value rounds to it."""

import math
from decimal import Decimal

# An error this small beside the last printed digit matters only at an exact tie, such as 0.125 printed 0.13.
_NEGLIGIBLE_ERROR = 0.1
# What a few thousand roundings can leave in place of an exact zero, or of an imaginary part that cancels.
ROUNDING = 1e-12


def last_place(printed: Decimal) -> float:
    """The value of one unit in the last digit: 0.0001 for 0.3940, and 0.001 for 0.394. A bare 0 is exact."""
    if str(printed) == "0":
        return 0.0
    return float(Decimal(1).scaleb(int(printed.as_tuple().exponent)))


def rounds_to(value: float, printed: Decimal, error: float) -> bool | None:
    """Whether `value`, known to within `error`, rounds to `printed`. None if the error leaves that open."""
    gap, half = abs(value - float(printed)), last_place(printed) / 2
    if not half and 0 < gap < ROUNDING:
        return None
    if not gap <= half + error:
        return False
    return True if gap + error <= half or error <= _NEGLIGIBLE_ERROR * half else None


def truncates_to(value: float, printed: Decimal) -> bool:
    """Whether `printed` is `value` cut short instead of rounded."""
    return value * float(printed) > 0 and 0 <= abs(value) - abs(float(printed)) < last_place(printed)


def like(value: float, printed: Decimal, finer: bool = False) -> str:
    """`value` to the last place of `printed` and 3 digits at least; if `finer`, 2 places more and 6."""
    extra, least = (2, 6) if finer else (0, 3)
    if not (math.isfinite(value) and 1e-4 <= abs(value) < 1e9):
        return f"{value + 0.0:.{min(15, max(least, len(printed.as_tuple().digits) + extra))}g}"
    leading = math.floor(math.log10(abs(value)))
    places = max(extra - int(printed.as_tuple().exponent), least - 1 - leading, 0)
    return f"{value:.{min(places, 14 - leading)}f}"
