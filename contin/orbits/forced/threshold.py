"""The factor on new infections that puts the dominant multiplier of the infected at 1.

That is R0 (Wang and Zhao, J. Dyn. Diff. Equat. 20 (2008), 699-717; with delays, Zhao, the same journal 29
(2017), 67-82). Pulses count as transitions.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.epidemic.infection_terms import Split, automatic_split, given_split
from contin.epidemic.reproduction import sign_doubts
from contin.errors import ConvergenceError, InputError
from contin.model.derivatives import derivatives_of
from contin.model.model import Model, internals
from contin.model.notation import Expr, t
from contin.model.seasons import pulse_map, with_clock
from contin.model.system import parameter_symbol
from contin.model.variants import at_time, with_spare_parameter, with_system
from contin.numerics.zeros import regular_zero
from contin.orbits.collocation.adaptation import MOST_INTERVALS, pieces_for_error, pieces_for_modes
from contin.orbits.collocation.conditions import FORCED
from contin.orbits.collocation.cycle import Cycle, Family
from contin.orbits.collocation.entries import Entries
from contin.orbits.collocation.floquet import floquet
from contin.orbits.collocation.forced_totals import find_laws
from contin.orbits.collocation.mesh import Mesh
from contin.orbits.forced.search import SOME_PHASE
from contin.orbits.orbit import Orbit

_SEASONS = 24  # at which the terms are sorted: one that is off in some is sorted in the others
# The mesh aims at the first, and is halved until R0 changes by less than the second. The third is reported.
_TOLERANCE, _SETTLED, _DOUBTFUL = 1e-8, 1e-8, 1e-6
_ROUNDS = 6
# In logarithms: the first step of the search for a bracket, and how far from 1 an R0 is infinite or zero.
_FIRST_STEP, _FURTHEST = 0.02, 40.0
_LARGEST_LOGARITHM = 700.0  # of a number
_ROUNDING = 1e-10  # of an equation's terms, on a computed solution


def seasonal_split(model: Model, rows: Sequence[int], healthy: Orbit, given: Any) -> Split:
    """A term is a new infection if the usual rule finds it so in any season."""
    if given is not None:
        return given_split(model, rows, given)
    system, splits, refusal = internals(model)[0], [], None
    for time in healthy.period * (np.arange(_SEASONS) + SOME_PHASE) / _SEASONS:
        try:
            splits.append(automatic_split(at_time(model, time), rows, healthy(time)))
        except InputError as error:
            refusal = error
    if refusal and not splits:
        raise refusal
    clock, new, rest = {parameter_symbol(len(system.parameters)): t}, [], []
    for place in range(len(rows)):
        gains = {term for split in splits for term in _summands(split.new_infections[place])}
        others = {term for split in splits for term in _summands(split.transitions[place])}
        new.append(se.Add(*gains).xreplace(clock))
        rest.append(se.Add(*(term for term in others if -term not in gains)).xreplace(clock))
    doubts = dict.fromkeys(doubt for split in splits for doubt in split.doubts)
    return Split(tuple(new), tuple(rest), tuple(doubts))


def _summands(expr: Expr) -> tuple[Expr, ...]:
    return tuple(expr.args) if expr.is_Add else (expr,)


class SeasonalInfection:
    """The infected equations along the disease-free solution, with new infections over a factor."""

    def __init__(self, model: Model, rows: Sequence[int], split: Split, healthy: Orbit) -> None:
        self._rows, self._healthy, (system, _, parameters) = list(rows), healthy, internals(model)
        self._repeats, kept = round(healthy.period / internals(model)[1].period(parameters)), healthy._profile
        spare, size = with_spare_parameter(model, 1.0), len(model.states)
        units = np.empty((0, size)), np.empty(0), kept.amplitudes, kept.levels
        family = Family(spare, tuple(spare.parameters)[-1:], np.ones(1), *units, FORCED)
        self._mesh = family.laid(Mesh(kept.edges), self._repeats)
        self._acting = self._those_that_act(model, split)
        # A class that is left only after a delay has a multiplier of 1 whatever the factor, once its exits
        # count with the entries that they repeat.
        laws = find_laws(system, parameters, family.laid(Mesh.uniform(48), 1), kept.amplitudes + kept.levels)
        self._fixed = [row for row in self._acting if (laws == np.eye(size)[row]).all(axis=1).any()]
        pairs = zip(rows, split.new_infections, split.transitions, strict=True)
        terms = {
            row: (system.rhs[row], se.Integer(0)) if row in self._fixed else (f, v) for row, f, v in pairs
        }
        self.split = Split(*zip(*terms.values(), strict=True))
        factor = parameter_symbol(len(parameters))
        rhs = tuple(
            f + terms[row][0] * (1 / factor - 1) if row in terms else f for row, f in enumerate(system.rhs)
        )
        scaled = with_system(spare, replace(internals(spare)[0], controlled_rhs=rhs, lagged_parameters=()))
        self._family = replace(family, model=scaled)

    def _those_that_act(self, model: Model, split: Split) -> list[int]:
        """The infected without those that only count, as a latent class does beside its delay."""
        system, acting = internals(model)[0], list(self._rows)

        def reads(expr: Expr) -> set[int]:
            return {system.variables[symbol][1] for symbol in expr.free_symbols & system.variables.keys()}

        sources = {
            row: reads(new)
            | (reads(system.rhs[row] + system.declared.pulses.get(system.states[row], 0)) - {row})
            for row, new in zip(self._rows, split.new_infections, strict=True)
        }
        while (fewer := [row for row in acting if any(row in sources[other] for other in acting)]) != acting:
            acting = fewer
        return acting

    def solved(self) -> tuple[float, float, tuple[str, ...]]:
        """R0, the value that averaging gives, and any doubts."""
        cycle = self._cycle(self._family.laid(self._mesh, self._repeats), 1.0)
        self._require_closed(cycle)
        if not self._acting:
            return 0.0, 0.0, ()
        averaged, doubts = self._averaged(self._resolved(cycle.mesh, np.inf))
        value = averaged if averaged > 0 else 1.0
        mesh = self._resolved(cycle.mesh, value)
        value, change = self._root(mesh, value), np.inf
        mesh = self._resolved(mesh, value) if value else mesh
        value = value and self._root(mesh, value)
        while value and change > _SETTLED and len(mesh.widths) <= 2 * MOST_INTERVALS:
            mesh, before = mesh.redistributed(np.full(len(mesh.widths), 2.0)), value
            value = self._root(mesh, value)
            change = abs(value / before - 1)
        if value and change > _DOUBTFUL:
            doubts += (f"R0 is accurate only to about {min(change, 1):.1g} of itself.",)
        if value and abs(self._dominant(self._cycle(mesh, value)) - 1) > _DOUBTFUL**0.5:
            doubts += (
                "At this R0 the infected oscillate about zero, as a delayed loss can make them, so R0 = 1 "
                "may not be the threshold of invasion.",
            )
        return value, averaged, doubts

    def _cycle(self, mesh: Mesh, factor: float) -> Cycle:
        healthy, plain = self._healthy, np.zeros(len(self._family.levels), dtype=bool)
        cycle = self._family.cycle(
            mesh, plain, mesh.sampled(lambda s: healthy(s * healthy.period)), healthy.period
        )
        return _with_factor(cycle, factor)

    def _resolved(self, mesh: Mesh, factor: float) -> Mesh:
        """A mesh no coarser, that follows the rates and the modes."""
        for _ in range(_ROUNDS):
            cycle = self._cycle(mesh, factor)
            pieces = np.maximum(
                pieces_for_error(cycle.mode_errors, _TOLERANCE), pieces_for_modes(cycle)
            ).clip(1)
            if pieces.sum() < 1.1 * len(pieces) or len(pieces) >= MOST_INTERVALS:
                break
            mesh = mesh.redistributed(pieces * min(1.0, MOST_INTERVALS / pieces.sum()))
        return mesh

    def _dominant(self, cycle: Cycle) -> complex:
        size, count = len(cycle.sizes), len(self._acting)
        rows, columns, values = cycle.collocation.variational(cycle.sizes)
        number = np.full(size, -1)
        number[self._acting] = np.arange(count)
        kept = (number[rows % size] >= 0) & (number[columns % size] >= 0)
        rows, columns = (each[kept] // size * count + number[each[kept] % size] for each in (rows, columns))
        others = floquet(
            Entries(rows, columns, values[kept]), cycle.mesh.size, count, len(self._fixed)
        ).others
        return complex(others[0]) if len(others) else 0j

    def _root(self, mesh: Mesh, guess: float) -> float:
        cycle = self._cycle(mesh, guess)

        def growth(logarithm: float) -> float:
            try:
                modulus = abs(self._dominant(_with_factor(cycle, np.exp(logarithm))))
            except ConvergenceError:  # it overflows
                return _LARGEST_LOGARITHM
            return max(float(np.log(modulus)), -_LARGEST_LOGARITHM)

        near, step = float(np.log(guess)), _FIRST_STEP
        at_near = growth(near)
        while abs(near) < _FURTHEST:
            far = near + np.copysign(step, at_near)
            if (at_far := growth(far)) * at_near <= 0:
                (low, first), (high, last) = sorted([(near, at_near), (far, at_far)])
                return float(np.exp(regular_zero(growth, (low, high), (first, last), 1e-12)))
            near, at_near, step = far, at_far, 2 * step
        if at_near < 0:
            return 0.0
        raise InputError(
            "R0 is not defined by this split: with no new infections the infected would not die out. Give "
            "each infected state a way out, or choose the split with new_infections={...}."
        )

    def _require_closed(self, cycle: Cycle) -> None:
        """Nothing but the infected may feed the infected."""
        names, size = self._family.model.states, len(cycle.sizes)
        inflow = np.abs(cycle.collocation.residual(cycle.sizes)).reshape(-1, size).max(axis=0)
        if fed := [names[row] for row in self._rows if not inflow[row] == 0]:
            raise InputError(
                f"{fed[0]} grows even when nobody is infected, so there is no disease-free solution. Check "
                "the list of infected states, and set any import of infection to zero."
            )
        rows, columns, values = cycle.collocation.variational(cycle.sizes)
        feeds = (
            np.isin(rows % size, self._rows)
            & ~np.isin(columns % size, self._rows)
            & (np.abs(values) > _ROUNDING)
        )
        if missing := [names[index] for index in np.unique(columns[feeds] % size)]:
            raise InputError(
                f"The infected states are fed by {', '.join(missing)}, which must then be infected too. "
                "Add it to the list of infected states."
            )

    def _averaged(self, mesh: Mesh) -> tuple[float, tuple[str, ...]]:
        """With doubts of the split, which the rates of any season may raise."""
        collocation, block = self._cycle(mesh, 1.0).collocation, np.ix_(self._acting, self._acting)
        derivatives, period = collocation.derivatives, self._healthy.period
        mean = derivatives.at_rest(np.array([*self._healthy.mean.values()]))
        is_fixed = np.isin(np.arange(derivatives.size), self._fixed)
        # A class with a fixed stay holds what entered over the delay.
        weights = np.where(is_fixed, -derivatives.delays(collocation.parameters)[..., None], 1.0)[..., None]

        def by_read(factor: float) -> Floats:
            parameters = collocation.parameters.copy()
            parameters[:, -2] = factor
            return np.asarray((weights * derivatives.jacobians(mean, parameters))[..., block[0], block[1]])

        losses, gains = -by_read(np.inf), by_read(1.0) - by_read(np.inf)
        new, transitions = (
            np.tensordot(mesh.collocation_weights, each.sum(axis=1), 1) for each in (gains, losses)
        )
        transitions += np.diag(is_fixed[self._acting])
        doubts = sign_doubts(new, transitions) or sign_doubts(gains[:, 0], 0 * transitions)
        system, _, parameters = internals(self._family.model)
        if system.declared.pulses:  # a pulse is spread over its period
            from scipy.linalg import logm

            pulse = (
                derivatives_of(pulse_map(system))
                .jacobians(mean, with_clock(parameters, 0.0))
                .sum(axis=0)[block]
            )
            if not (np.isfinite(pulse).all() and (np.linalg.eigvals(pulse).real > 0).all()):
                return np.nan, doubts
            transitions -= logm(pulse).real * self._repeats / period
        if not (np.isfinite(new + transitions).all() and np.linalg.eigvals(transitions).real.min() > 0):
            return np.nan, doubts
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(transitions, new))).max()), doubts


def _with_factor(cycle: Cycle, factor: float) -> Cycle:
    return replace(cycle, point=np.append(cycle.point[:-1], factor))
