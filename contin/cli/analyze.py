"""What `contin analyze` does: choose an equilibrium, and run the analyses that the options call for."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import contin
from contin import limits
from contin.branches.positive import positive_part
from contin.cli.listing import choice_text, hints, list_equilibria, list_text, negative_equilibria, set_aside
from contin.closed_forms.delays.critical import critical_delays_within
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import ContinError, InputError, collected_warnings, warn
from contin.model.model import Model, internals, is_delay, is_forced
from contin.orbits.orbit import Orbit
from contin.results.base import Columns, Result
from contin.results.tables import Table
from contin.stability.choice import choose, is_positive
from contin.study.comparison import compare_routes, orbits_reach
from contin.study.setting import axes_of, moved_into

_log = logging.getLogger(__name__)

_MAP_POINTS = 60  # to a side: smooth at a column's width, in about a second


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    """`parts` holds the results by name, in the order in which they are printed."""

    equilibrium: Equilibrium | Orbit  # with seasons or pulses, a periodic solution
    listing: str
    choice: str
    parts: Mapping[str, Result]
    hints: Sequence[str]
    failures: Sequence[str]
    doubts: Sequence[str]

    def _title(self) -> str:
        return f"Analysis of {self.equilibrium.model.name or 'the model'}"

    def _columns(self) -> Columns:
        return self.equilibrium._columns()

    def _shown(self) -> Table:
        return Table({})

    def _notes(self) -> list[str]:
        model = self.equilibrium.model
        return [*model.notes, self.choice, *self.hints, *self.doubts, *self.failures]

    def _details(self) -> dict[str, Any]:
        steady = {} if isinstance(self.equilibrium, Orbit) else {"equilibrium": self.equilibrium}
        return {**steady, **self.parts, "failures": self.failures}

    def _text(self) -> str:
        opening = [self.equilibrium.model, self.listing, self.choice]
        hidden = ["equilibria", "closed_form", *["map"] * ("chart" in self.parts)]
        shown = [part for name, part in self.parts.items() if name not in hidden]
        return "\n\n".join(filter(None, map(str, [*opening, *shown, "\n".join(self.hints)])))


def analyze(
    model: Model,
    vary: Mapping[str, tuple[float, float]],
    *,
    guess: Any = None,
    infected: Sequence[str] = (),
    orbits: bool = False,
    with_map: bool = False,
    prove: bool = False,
) -> Analysis:
    """With no parameter varied, the spectrum; with one, the thresholds; with two, the stability chart."""
    if len(vary) > 2:
        raise InputError(f"{len(vary)} parameters are varied. Vary one for thresholds, or two for a chart.")
    if orbits and not vary:
        raise InputError("Orbits are followed as a parameter varies. Give --vary once or twice.")
    if prove and len(vary) == 2:
        raise InputError("Charts are not proved. With --prove, give --vary once or not at all.")
    if with_map and len(vary) != 2:
        raise InputError("A map needs two parameters. Give --vary twice.")
    kept = [model.states[model.state_index(name)] for name in infected]
    parts: dict[str, Result] = {}
    failures: list[str] = []

    def attempt(name: str, compute: Callable[[], Any]) -> Any:
        """A side result. Its failure is reported, and does not lose the others."""
        try:
            _log.info("Computing: %s", name.replace("_", " "))
            parts[name] = compute()
        except ContinError as error:
            failures.append(f"No result for {name.replace('_', ' ')}: {error}")
        return parts.get(name)

    if is_forced(model):
        if prove or with_map:
            raise InputError(
                f"{'--prove' if prove else '--map'} does not take a model with seasons or pulses."
            )
        with collected_warnings() as doubts:
            from contin.cli.seasonal import analyze_seasons  # which loads scipy, and would double start-up

            orbit, how = analyze_seasons(moved_into(model, vary), vary, guess, kept, orbits, parts, attempt)
        return Analysis(orbit, "", how, parts, [], failures, list(dict.fromkeys(doubts)))
    model, guess, aside = set_aside(moved_into(model, vary), guess, kept)
    with collected_warnings() as doubts:
        _log.info("Looking for the equilibria")
        listed = list_equilibria(model, guess)
        choice = choose(
            model, guess, own_guess="breaks ties", if_several="take the likeliest", among=[*(listed or ())]
        )
        _log.info("%s", choice_text(choice))
        equilibrium, listing, advice = choice.equilibrium, list_text(listed, choice.equilibrium), []
        if listed is not None:
            parts["equilibria"] = listed
            if guess is None and not (listed and is_positive(equilibrium)):
                advice = list(hints(equilibrium, vary))
            advice += negative_equilibria(equilibrium)
        if infected:
            attempt("reproduction_number", lambda: contin.reproduction_number(equilibrium, list(infected)))
        # Strong neutral terms bar a branch or a chart, and then the spectrum or the map is the answer.
        main = attempt if internals(model)[0].slope_slots else lambda name, f: parts.setdefault(name, f())
        branch: Any = None
        if len(vary) == 1:
            ((name, interval),) = vary.items()
            _log.info("Following the equilibrium for %s from %g to %g", name, *interval)
            follow = partial(contin.continue_equilibrium, equilibrium, name, interval)
            branch = main("branch", lambda: positive_part(follow(), equilibrium))
        if branch is not None:
            if equilibrium._is_constant and _has_closed_form(model, name, interval):
                closed = attempt("closed_form", lambda: critical_delays_within(equilibrium, name, interval))
                if closed is not None:
                    thresholds = parts["thresholds"] = compare_routes(branch, closed)
                    if thresholds.conflict:
                        warn(f"The closed form and continuation disagree in {name}. Trust neither unchecked.")
            followed: list[Any] = []
            for number, point in enumerate(branch.hopf_points if orbits else (), start=1):
                if not orbits_reach(point, filter(None, followed)):
                    followed.append(
                        attempt(f"orbits_{number}", partial(contin.continue_orbits, point, interval))
                    )
        elif len(vary) == 2:
            _log.info("Computing the stability chart")
            main("chart", partial(contin.stability_chart, equilibrium, vary, orbits=orbits))
            if with_map:
                attempt("map", lambda: contin.stability_map(equilibrium, axes_of(vary, _MAP_POINTS)))
        if not parts.keys() & {"branch", "chart"}:
            _log.info("Computing the spectrum")
            parts["spectrum"] = contin.characteristic_roots(equilibrium)
        if prove:
            proof = attempt(
                "proof", lambda: contin.prove(parts.get("branch", parts.get("spectrum", equilibrium)))
            )
            if proof is not None and proof.contradicted:
                warn(f"The proof does not bear out these results. {proof.reason}")
    return Analysis(
        equilibrium,
        listing,
        " ".join([*aside, choice_text(choice)]),
        parts,
        advice,
        failures,
        list(dict.fromkeys(doubts)),
    )


def _has_closed_form(model: Model, name: str, interval: tuple[float, float]) -> bool:
    if internals(model)[0].integrals:
        return False
    return is_delay(model, name) and interval[0] >= 0 and len(model.states) <= limits.DENSE_STATES
