"""The results that several claims and analyses of one example share, each computed once."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from contin.arrays import Floats
from contin.branches.follow import continue_equilibrium
from contin.epidemic.reproduction import ReproductionNumber, reproduction_number
from contin.equilibria.equilibrium import Equilibrium, drift_notes
from contin.equilibria.scales import state_sizes
from contin.equilibria.solve import find_equilibrium
from contin.equilibria.steady import SteadyEquations
from contin.equilibria.totals import Totals
from contin.errors import collected_warnings, warn
from contin.model.model import Model, internals, is_forced, with_guess
from contin.normal_forms.points import HopfPoint
from contin.orbits.branch.follow import continue_orbits
from contin.orbits.branch.result import OrbitBranch
from contin.orbits.find import find_orbit
from contin.orbits.orbit import Orbit
from contin.proofs.prove import prove
from contin.proofs.result import Proof
from contin.results.base import Result
from contin.simulation.attractors.long_run import LongRun, long_run, totals_of
from contin.stability.choice import NoChoice, choose
from contin.stability.spectrum import Spectrum, characteristic_roots
from contin.study.seasonal import history_text, periodic_reproduction, seasonal_history
from contin.study.sections import Section
from contin.study.setting import Entry, Setting, moved_into
from contin.study.thresholds import Routes, find_routes
from contin.study.verdict import Conflict, Undecided, point_text

_T = TypeVar("_T")

# With no history given, a run starts this share above the equilibrium: plain to see in a figure.
_NUDGE = 0.1
_PLACES = 1000  # of such a history in space: the spline through them is as good as smooth
# Beside their terms, rates this small are those of an equilibrium: a nudge moves them by a few per cent.
_AT_REST = 1e-6
# A Hopf point that is further off than this share, in its place or frequency, may be another one.
_MOST_MOVED = 0.15


class Workspace:
    """Besides sharing results, it gathers the working that claims show in the report."""

    def __init__(self, proves: bool = False) -> None:
        self.proves = proves
        self._proofs: dict[Result, Proof] = {}
        self.sections: list[Section] = []
        self.comparisons: list[dict[str, Any]] = []
        self._known: dict[Hashable, tuple[Any, list[str]]] = {}

    def aside(self) -> "Workspace":
        """One that shares the results, and whose working is not shown."""
        other = Workspace()
        other._known = self._known
        return other

    def _once(self, what: Hashable, setting: Setting, compute: Callable[[], _T]) -> _T:
        """Whoever uses a result hears its warnings."""
        guess = None if setting.guess is None else setting.guess.tobytes()
        key = (what, internals(setting.model)[0].key, tuple(setting.model.parameters.items()), guess)
        if key not in self._known:
            with collected_warnings() as doubts:
                self._known[key] = compute(), doubts
        result: _T = self._known[key][0]
        for doubt in self._known[key][1]:
            warn(doubt)
        return result

    def equilibrium(self, setting: Setting) -> Equilibrium:
        return self._once("equilibrium", setting, lambda: meant_equilibrium(setting.model, setting.guess))

    def spectrum(self, setting: Setting) -> Spectrum:
        return self._once("spectrum", setting, lambda: characteristic_roots(self.equilibrium(setting)))

    def start(self, setting: Setting) -> Equilibrium:
        """The equilibrium from which the varied parameters set out."""
        return self.equilibrium(replace(setting, model=moved_into(setting.model, setting.vary)))

    def orbit(self, setting: Setting) -> Orbit:
        """With seasons or pulses: the solution with the model's period that the guess or history leads to."""
        history = seasonal_history(setting.model, setting.guess, setting.history)
        return self._once(("orbit", repr(history)), setting, lambda: find_orbit(setting.model, history))

    def orbit_branch(self, setting: Setting) -> OrbitBranch:
        (name, interval), moved = setting.varied, moved_into(setting.model, setting.vary)
        orbit = self.orbit(replace(setting, model=moved))
        return self._once(
            (orbit, name, interval), setting, lambda: continue_orbits(orbit, interval, parameter=name)
        )

    def reproduction(self, setting: Setting) -> ReproductionNumber:
        if is_forced(setting.model):
            found: ReproductionNumber = periodic_reproduction(
                setting.model, lambda: self.orbit(setting), setting.infected, setting.new_infections
            )
            return found
        about = setting.model if setting.guess is None else self.equilibrium(setting)
        return reproduction_number(about, setting.infected, new_infections=setting.new_infections)

    def routes(self, setting: Setting) -> Routes:
        return self._once(setting.varied, setting, lambda: find_routes(self.start(setting), *setting.varied))

    def agreed_routes(self, setting: Setting) -> Routes:
        if (routes := self.routes(setting)).conflict:
            raise Conflict(routes.conflict)
        return routes

    def hopf_point(self, entry: Entry) -> HopfPoint:
        """The Hopf point that an entry is about."""
        return self.routes(entry.setting).numbered(entry.options.get("crossing", 1))

    def hopf_point_near(self, point: HopfPoint, setting: Setting) -> HopfPoint | None:
        """Where a Hopf point has moved to, in a setting with slightly other parameters."""

        def moved() -> HopfPoint | None:
            start = find_equilibrium(
                setting.model.with_parameters(**{point.parameter: point.value}), point.equilibrium.state
            )
            reach = _MOST_MOVED * abs(point.value)
            branch = continue_equilibrium(start, point.parameter, (point.value - reach, point.value + reach))
            same = [each for each in branch.hopf_points if abs(each.omega / point.omega - 1) < _MOST_MOVED]
            same = [each for each in same if each.mode == point.mode]
            return min(same, key=lambda each: abs(each.value - point.value), default=None)

        return self._once((point.parameter, point.value), setting, moved)

    def proof(self, result: Result) -> Proof:
        """Each theorem is shown once."""
        if result not in self._proofs:
            proof = prove(result)
            if proof and all(proof.theorem != other.theorem for other in self._proofs.values()):
                subject = f"along {proof.parameter}" if proof.parameter else "on an equilibrium"
                self.sections.append(Section([proof], title=f"Theorem {subject}"))
            self._proofs[result] = proof
        return self._proofs[result]

    def long_run(self, entry: Entry) -> LongRun:
        options = {key: entry.options[key] for key in ("runs", "duration", "bounds") if key in entry.options}
        model, guess = entry.setting.model, entry.setting.guess
        if guess is not None and totals_of(model, guess) is not None:
            model = with_guess(model, guess)
        return self._once(repr(options), entry.setting, lambda: long_run(model, **options))

    def history(self, setting: Setting) -> tuple[Mapping[str, Any], str]:
        """The history, and the same in words."""
        model, origin = setting.model, ""
        history = setting.history or model.history
        if not history and is_forced(model):
            history = seasonal_history(model, setting.guess)
            return history, f"{history_text(history)} (none was given)"
        if not history and internals(model)[0].declared.diffusion:
            return _uneven(self.equilibrium(setting))
        if not history:
            nudged, how = _beside(self.equilibrium(setting))
            history = dict(zip(internals(model)[0].written_states, nudged.tolist(), strict=False))
            origin = f" (none was given, so it is {how})"
        return history, history_text(history) + origin


@np.errstate(all="ignore")
def _beside(equilibrium: Equilibrium) -> tuple[Floats, str]:
    """A constant history near the equilibrium that is not at rest and has its totals, and that in words."""
    state = equilibrium.state
    equations = SteadyEquations(equilibrium.model, state, equilibrium.conserved)
    nudge = _NUDGE * state_sizes(equations.derivatives, state, equations.parameters)
    nudge = np.where(state != 0, _NUDGE * np.abs(state), nudge)
    is_at_rest = (np.abs(equations.imbalance(state + nudge, equations.parameters)) < _AT_REST).all()
    if not (is_at_rest or len(equilibrium.conserved)):
        return state + nudge, f"{_NUDGE:.0%} above the equilibrium"
    # Equal shares would only make a larger population in the same proportions.
    uneven = state + nudge * np.where(state != 0, np.cos(2.4 * np.arange(len(state))), 1.0)
    how = "off the equilibrium" + ", with the same totals" * bool(len(equilibrium.conserved))
    return equations.held.restored(uneven), f"about {_NUDGE:.0%} {how}"


def _uneven(equilibrium: Equilibrium) -> tuple[Mapping[str, Any], str]:
    """A history beside a steady state with diffusion that holds some of every mode, and that in words."""
    history, sizes = {}, np.abs(equilibrium.state)
    for name, size in zip(internals(equilibrium.model)[0].written_states, sizes, strict=False):
        places = np.linspace(0, 1, _PLACES if equilibrium._is_constant else np.size(equilibrium[name]))
        bump = np.exp(-((6 * places) ** 2)) if equilibrium._is_constant else np.sin(np.pi * places) * places
        history[name] = equilibrium[name] + _NUDGE * (size or sizes.max() or 1.0) * bump
    return history, f"the steady state with an uneven bump of up to {_NUDGE:.0%} (none was given)"


def meant_equilibrium(model: Model, guess: Any = None) -> Equilibrium:
    """The one that a claim is about. Where that is in doubt, the claim is undecided."""
    try:
        found = choose(model, guess, own_guess="decides", if_several="refuse").equilibrium
    except NoChoice as doubt:
        choices = "; ".join(map(point_text, doubt.candidates[:5]))
        remedy = choices and f" Say which is meant with guess = [...], from: {choices}."
        raise Undecided(f"{doubt}{remedy}") from None
    for note in drift_notes(Totals(model, found.conserved, found.state)) if found._is_constant else ():
        warn(note)
    return found
