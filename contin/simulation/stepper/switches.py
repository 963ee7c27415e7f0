"""The functions whose zeros are the corners and jumps of the equations. The stepper watches them."""

import functools

import symengine as se

from contin.model.calculus import gradient, signed_switches, term_size
from contin.model.notation import Expr
from contin.model.system import System

_ROUNDING = 1e-14  # of the terms in a switch: some tens of operations


@functools.lru_cache(maxsize=64)
def switches_of(system: System) -> tuple[Expr, ...]:
    """Those that can change sign during a run, in a repeatable order."""
    fixed = set(system.parameter_symbols)
    found = {switch for expr in system.rhs for switch in signed_switches(expr)}
    return tuple(sorted((switch for switch in found if switch.free_symbols - fixed), key=str))


def watched(system: System, atol: list[Expr]) -> list[Expr]:
    """Each switch, followed by how near to zero it cannot be told from zero. `atol` is by state."""
    values = []
    for switch in switches_of(system):
        states = sorted(switch.free_symbols & system.variables.keys(), key=str)
        slopes = zip(gradient(switch, states), states, strict=True)
        blur = se.Add(*(se.Abs(slope) * atol[system.variables[state][1]] for slope, state in slopes))
        values += [switch, blur + _ROUNDING * term_size(switch)]
    return values
