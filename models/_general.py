"""Shared by the models whose incidence the user may choose."""

from collections.abc import Mapping, Sequence

from contin.errors import unknown_name
from contin.model.notation import Expr


def parameter_values(
    equations: Sequence[Expr], defaults: Mapping[str, float], given: Mapping[str, float]
) -> dict[str, float]:
    """The defaults that the equations still use, overridden and extended by the values given."""
    used = {symbol.name for equation in equations for symbol in equation.free_symbols} - {"t"}
    if unused := [name for name in given if name not in used]:
        raise unknown_name("parameter", unused[0], sorted(used))
    return {name: value for name, value in {**defaults, **given}.items() if name in used}
