"""Equations as weighted sums of terms that many of them share, as a network's units share tanh(x_j).

Higher derivatives are then taken of each term once, and not once for each of n² links.
"""

from collections.abc import Iterator, Sequence, Set
from typing import NamedTuple

import numpy as np
import symengine as se

from contin.arrays import Ints
from contin.model.notation import Expr

# With fewer links, or fewer to each term, sharing saves no time that could be noticed.
_FEWEST_LINKS, _LINKS_PER_TERM = 100, 2


class SharedTerms(NamedTuple):
    """Equation i is the sum of weights[k]·terms[columns[k]] over the links k from starts[i] to the next."""

    terms: list[Expr]
    weights: list[Expr]  # free of the variables
    columns: Ints
    starts: Ints


def shared_terms(equations: Sequence[Expr], variables: Set[Expr]) -> SharedTerms | None:
    """None if too little is shared."""
    if sum(len(expr.free_symbols) for expr in equations) < _FEWEST_LINKS:
        return None
    rows = [list(_links(expr, se.Integer(1), variables)) for expr in equations]
    numbers: dict[Expr, int] = {}
    columns = [numbers.setdefault(term, len(numbers)) for row in rows for _, term in row]
    if len(columns) < _LINKS_PER_TERM * len(numbers):
        return None
    weights, starts = [weight for row in rows for weight, _ in row], np.cumsum([0, *map(len, rows[:-1])])
    return SharedTerms([*numbers], weights, np.array(columns), starts)


def _links(expr: Expr, weight: Expr, variables: Set[Expr]) -> Iterator[tuple[Expr, Expr]]:
    """One or more pairs (weight, term). A constant factor of a whole sum goes into each weight."""
    if expr.is_Add:
        for part in expr.args:
            yield from _links(part, weight, variables)
        return
    varying, constant = list[Expr](), [weight]
    for factor in expr.args if expr.is_Mul else [expr]:
        (constant if variables.isdisjoint(factor.free_symbols) else varying).append(factor)
    if len(varying) == 1 and varying[0].is_Add:
        yield from _links(varying[0], se.Mul(*constant), variables)
    else:
        yield se.Mul(*constant), se.Mul(*varying)
