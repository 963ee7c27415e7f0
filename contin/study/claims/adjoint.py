"""Compare typed adjoint equations with those that follow from the model and the running cost.

With H = L + λ·f, Pontryagin's principle for delays (Göllmann, Kern and Maurer, Optim. Control Appl. Methods
30, 2009) gives -λⱼ′(t) = Σₖ ∂H/∂xⱼ(t - τₖ), each term taken at the time t + τₖ. That is an identity in the
functions x, u and λ, so both sides are evaluated on arbitrary smooth ones.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import symengine as se

from contin.model.calculus import derivative
from contin.model.notation import Expr, calls, t
from contin.study.expressions import read_with_adjoints
from contin.study.setting import Entry
from contin.study.verdict import Finding, Undecided
from contin.study.workspace import Workspace

# An identity holds to rounding, and a false one fails at almost any point: a few allow for piecewise terms.
# The tolerance, a share of the terms, leaves seven digits for cancellation within them.
_TRIALS, _TOLERANCE = 5, 1e-9


def adjoint_equations(_: Workspace, entry: Entry) -> Finding:
    model, adjoints = entry.setting.model, list(entry.stated)

    def read(text: str) -> Expr:
        expr = read_with_adjoints(text, entry.setting, adjoints)
        return expr.xreplace({se.Symbol(name): tie for name, tie in model.ties.items()})

    rates = zip(adjoints, model.equations.values(), strict=True)
    hamiltonian = read(entry.options["running_cost"]) + sum(se.Symbol(name) * rate for name, rate in rates)
    random, wrong = np.random.default_rng(0), []
    for state, name in zip(model.states, adjoints, strict=True):
        for _trial in range(_TRIALS):
            paths = _Paths([*model.states, *adjoints, *entry.options["controls"]], model.parameters, random)
            terms = [-paths.value(slope, paths.value(lag, 0.0)) for slope, lag in _slopes(hamiltonian, state)]
            gap = abs(paths.value(read(entry.stated[name]), 0.0) - sum(terms))
            if not gap <= _TOLERANCE * sum(map(abs, terms)):
                wrong.append(name)
                break
    how = "Both sides were evaluated on seeded smooth functions, with H = L + λ·f."
    if not wrong:
        return Finding(True, "the same", f"They are the adjoint of the printed equations. {how}")
    reason = f"The printed system and cost give another equation for {', '.join(wrong)}. {how}"
    return Finding(False, f"other for {', '.join(wrong)}", reason)


def _slopes(hamiltonian: Expr, state: str) -> list[tuple[Expr, Expr]]:
    """∂H/∂x(t - τ) and τ, for each time at which H holds the state."""
    atoms = {call: se.Dummy() for call in calls(hamiltonian)}
    plain, back = hamiltonian.xreplace(atoms), {dummy: call for call, dummy in atoms.items()}
    places = [(se.Symbol(state), se.Integer(0))]
    places += [(dummy, t - call.args[0]) for call, dummy in atoms.items() if call.get_name() == state]
    return [(derivative(plain, {symbol: se.Integer(1)}).xreplace(back), lag) for symbol, lag in places]


class _Paths:
    """A positive smooth function of time for each name."""

    def __init__(
        self, names: Sequence[str], parameters: Mapping[str, float], random: np.random.Generator
    ) -> None:
        self._waves = {name: random.uniform(0.5, 1.5, 3).tolist() for name in names}
        self._constants = {se.Symbol(name): value for name, value in parameters.items() if name not in names}

    def _at(self, name: str, time: float) -> float:
        if name not in self._waves:
            return self._constants[se.Symbol(name)]  # a delayed parameter that is not a control
        size, frequency, phase = self._waves[name]
        return float(size * (1 + math.sin(frequency * time + phase) / 2))

    def value(self, expr: Expr, time: float) -> float:
        known = self._constants | {t: time} | {se.Symbol(name): self._at(name, time) for name in self._waves}
        try:
            shifted = {
                call: self._at(call.get_name(), float(call.args[0].subs(known))) for call in calls(expr)
            }
            return float(expr.xreplace(shifted).subs(known))
        except (RuntimeError, TypeError, KeyError) as error:
            raise Undecided(
                "The equations have no real value on the test functions, which lie near 1."
            ) from error
