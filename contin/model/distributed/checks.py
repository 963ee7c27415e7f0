"""Whether a model's integrals have a value at its parameters."""

from functools import lru_cache

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.errors import InputError
from contin.model.derivatives import Compiled
from contin.model.distributed.kernels import AnyFormula, Gamma, Integral, Profile
from contin.model.distributed.transforms import QuadratureTransform, transform_of
from contin.model.notation import Expr, as_text
from contin.model.system import System

# Limits that should be equal, as τ and τ1 + τ2 may be, can round this share of their size apart.
_ROUNDING = 1e-14
# A kernel of both signs loses as many digits as its integral is smaller than that of its modulus.
_MOST_VARIATION = 1e6
# In means. A count of roots costs the square of this.
_LONGEST_TAIL = 2000.0


def check_integrals(system: System, parameters: Floats) -> None:
    for integral in system.integrals:
        with np.errstate(all="ignore"):
            fault = _fault(system, integral, parameters)
        if fault:
            raise InputError(f"Cannot take {as_text(integral.written)}. {fault}")


def _fault(system: System, integral: Integral, parameters: Floats) -> str:
    def values(*expressions: Expr) -> Floats:
        return _compiled(system, expressions)(parameters)

    def is_negative(expr: Expr) -> bool:
        return not values(expr)[0] >= -_ROUNDING * np.abs(values(*expr.args if expr.is_Add else ())).sum()

    if integral.span != se.oo and is_negative(integral.span):
        return (
            f"Its limits are in the wrong order: the upper is {-values(integral.span)[0]:g} below the lower. "
            "Give the smaller one first."
        )
    for start, profile in dict.fromkeys(integral.kernels):
        if start is not None and is_negative(start):
            return f"It reads the future: its least lag is {values(start)[0]:g}. Write the past as x(t - s)."
        is_memory = integral.written.get_name() == "memory"
        if fault := _profile_fault(profile, values(*profile.values), start is not None, is_memory):
            return fault
    return ""


def _profile_fault(profile: Profile, row: Floats, reads_states: bool, is_memory: bool) -> str:
    if isinstance(profile, Gamma) and is_memory and not 0 < row.min() <= row.max() < np.inf:
        return f"Its {'shape' if row[0] <= 0 else 'mean'} must be positive."
    if isinstance(profile, Gamma) and not row[0] > 0:
        return (
            f"It diverges at its start, where the kernel has the power {row[0] - 1:g}. That must exceed -1."
        )
    if isinstance(profile, Gamma) and not 0 < row[1] < np.inf:
        return f"It diverges: its kernel decays at the rate {1 / row[1]:g}, which must be positive."
    transform = transform_of(profile, Compiled)
    if not np.isfinite(transform.jets(np.zeros(()), row, 1)[0]) and not isinstance(profile, AnyFormula):
        return "Its kernel is not finite."
    if not isinstance(transform, QuadratureTransform):
        return ""
    if np.isnan(transform.ends(row)[0]):
        return "It diverges, or nearly: its kernel does not fall off fast enough. Give it a finite limit."
    member = transform.member(row)
    if np.isnan(member.variation):
        return (
            "It diverges, or its kernel is zero, has no real value, or is singular elsewhere than at its "
            "least lag. If the kernel is one narrow peak, give limits near that peak."
        )
    if reads_states and member.variation > _MOST_VARIATION:
        return "Its kernel has the integral zero. Write it as the difference of two integrals that do not."
    if reads_states and member.extent > _LONGEST_TAIL * member.mean and transform.is_infinite:
        return (
            f"The tail of its kernel is too long: it still counts at {member.extent / member.mean:.2g} times "
            f"the mean lag, and the limit is {_LONGEST_TAIL:g}. Give it a finite limit."
        )
    return ""


@lru_cache(maxsize=256)
def _compiled(system: System, expressions: tuple[Expr, ...]) -> Compiled:
    return Compiled(system.parameter_symbols, expressions, optimise=False)
