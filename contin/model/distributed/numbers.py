"""The value of an expression that may hold the weight of a kernel."""

from collections.abc import Mapping

import numpy as np

from contin.model.derivatives import Compiled
from contin.model.distributed.areas import outermost_areas
from contin.model.notation import Expr


def number_of(expr: Expr, values: Mapping[Expr, Expr | float]) -> float:
    """`float(expr.subs(values))`, with the same errors."""
    if areas := outermost_areas([expr]):
        numbers = Compiled([*values], areas, optimise=False)(np.array([*map(float, values.values())]))
        expr = expr.xreplace(dict(zip(areas, numbers.tolist(), strict=True)))
    return float(expr.subs(values))
