"""From the claims of a study to their verdicts."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any

from contin.errors import ContinError, collected_warnings
from contin.model.model import internals, is_forced
from contin.study.claims import adjoint, dynamics, numbers, seasonal, spatial
from contin.study.claims.proving import is_proved
from contin.study.importance import Weight, weigh
from contin.study.setting import Entry
from contin.study.verdict import CONFLICT, Conflict, Finding, Undecided, Verdict, complex_text, listed, word
from contin.study.workspace import Workspace

_log = logging.getLogger(__name__)

# For each kind: how it is judged, and its name; a pair names a statement and its denial.
JUDGES: dict[str, tuple[Callable[[Workspace, Entry], Finding], str | tuple[str, str]]] = {
    "equilibrium": (numbers.equilibrium, "equilibrium {names}"),
    "positive_equilibria": (numbers.positive_equilibria, "positive equilibria"),
    "R0": (numbers.reproduction_value, "R0"),
    "values": (numbers.value, "{names}"),
    "polynomial": (numbers.polynomial, "characteristic polynomial with no delay"),
    "threshold": (numbers.threshold, "threshold{crossing} in {varied}"),
    "frequency": (numbers.threshold, "frequency at threshold{crossing} in {varied}"),
    "direction": (numbers.direction, "direction of Hopf point{crossing} in {varied}"),
    "normal_form": (numbers.hopf_coefficient, "{names} at Hopf point{crossing} in {varied}"),
    "fold": (numbers.zero_root, "fold in {varied}"),
    "branch_point": (numbers.zero_root, "branch point in {varied}"),
    "mode": (spatial.mode, "mode of threshold{crossing} in {varied}"),
    "turing": (spatial.turing, "Turing threshold in {varied}"),
    "turing_mode": (spatial.turing_mode, "mode of Turing threshold{crossing} in {varied}"),
    "pattern": (spatial.pattern, "pattern"),
    "stable": (dynamics.stable, ("stable", "unstable")),
    "oscillates": (dynamics.oscillates, ("oscillates", "does not oscillate")),
    "stable_for_every_delay": (
        dynamics.every_delay,
        ("stable for every {varied}", "unstable for some {varied}"),
    ),
    "unstable_window": (dynamics.windows, "unstable window in {varied}"),
    "permanent": (dynamics.permanent, ("permanent", "not permanent")),
    "dies_out": (dynamics.dies_out, "dies out"),
    "globally_stable": (dynamics.globally_stable, ("globally stable", "not globally stable")),
    "adjoint": (adjoint.adjoint_equations, "adjoint equations"),
}
_TOPICS = {
    "stable": "stability",
    "oscillates": "long-run behaviour",
    "stable_for_every_delay": "stability in {varied}",
}


def claim_parts(entry: Entry) -> Iterator[Entry]:
    """The parts of a claim that get a verdict each: every formula, and every named value."""
    if entry.kind not in ("equilibrium", "values", "normal_form"):
        yield entry
        return
    together = {
        k: v for k, v in entry.stated.items() if entry.kind == "equilibrium" and isinstance(v, Decimal)
    }
    parts = [together] * bool(together) + [{k: v} for k, v in entry.stated.items() if k not in together]
    yield from (replace(entry, stated=part) for part in parts)


def judge_claim(workspace: Workspace, example: str, entry: Entry, others: Sequence[Entry] = ()) -> Verdict:
    """Any doubt or failure on the way leaves the claim undecided. `others` are the study's claims."""
    conflict, proved, remark, (claim, printed) = False, False, "", describe(entry)
    _log.info("%s: checking the claim on %s", example, claim)
    with collected_warnings() as doubts:
        try:
            finding = _judge_of(entry)(workspace, entry)
            proved, remark = is_proved(workspace, finding) if workspace.proves else (False, "")
        except Exception as error:  # whatever goes wrong with one claim must not lose the others
            _log.debug("The claim on %s is left open", claim, exc_info=True)
            conflict = isinstance(error, Conflict)
            finding = Finding(None, "", f"{CONFLICT} {error}" if conflict else failure_text(error))
    reason = finding.reason
    if doubts := [doubt for doubt in dict.fromkeys(doubts) if doubt not in reason]:
        leaning = f"Subject to that: {reason}" if finding.holds is not None else reason
        finding, reason = replace(finding, holds=None), " ".join([*doubts, leaning])
    printed, verdict, weight = finding.printed or printed, word(finding.holds), Weight()
    if finding.holds is False:
        aside = workspace.aside()
        weight = weigh(entry, finding, partial(_numbers_nearby, aside), _agreeing(aside, entry, others))
        reason = f"{reason} {weight.reason}".strip()
    stated = example, entry.source, claim, printed
    if finding.holds is None:
        return Verdict(*stated, finding.computed, verdict, reason, entry.note, conflict)
    reason = f"{reason} {remark}".strip()
    return Verdict(*stated, finding.computed, verdict, reason, entry.note, conflict, *weight[:2], proved)


def _judge_of(entry: Entry) -> Callable[[Workspace, Entry], Finding]:
    if is_forced(entry.setting.model):
        if entry.kind not in seasonal.JUDGES:
            judged = ", ".join(seasonal.JUDGES)
            raise Undecided(
                "With seasons or pulses, periodic solutions take the place of equilibria and Hopf points. So "
                f"only these claims are judged: {judged}."
            )
        return seasonal.JUDGES[entry.kind]
    boundary = internals(entry.setting.model)[0].declared.boundary
    if boundary == "dirichlet" and entry.kind in ("equilibrium", "values", "polynomial"):
        raise Undecided("With a Dirichlet boundary the steady state varies in space, and has no one value.")
    return spatial.oscillates if boundary and entry.kind == "oscillates" else JUDGES[entry.kind][0]


def _agreeing(workspace: Workspace, entry: Entry, claims: Sequence[Entry]) -> Iterator[tuple[Entry, Finding]]:
    """The equilibria and values of R0 that are printed rightly for the same equations. These cost little."""
    for claim in claims:
        if (
            claim.kind in ("equilibrium", "R0")
            and claim.setting.model.equations == entry.setting.model.equations
        ):
            part, finding = next(claim_parts(claim)), None
            stated = part.stated.values() if isinstance(part.stated, Mapping) else [part.stated]
            if all(isinstance(each, Decimal) for each in stated):
                with collected_warnings() as doubts, suppress(ContinError):
                    finding = _judge_of(part)(workspace, part)
                if finding and finding.holds and not doubts:
                    yield part, finding


def _numbers_nearby(workspace: Workspace, entry: Entry, moved: Entry) -> list[float]:
    """The numbers of a claim at slightly other parameters. A threshold is not confirmed all over again."""
    if entry.kind not in ("threshold", "frequency") or is_forced(entry.setting.model):
        return [value for value, _ in _judge_of(entry)(workspace, moved).numbers]
    point = workspace.hopf_point_near(workspace.hopf_point(entry), moved.setting)
    return [] if point is None else [point.value if entry.kind == "threshold" else point.omega]


def failure_text(error: Exception) -> str:
    if isinstance(error, ContinError):
        return str(error)
    return f"A fault in contin: {type(error).__name__}: {error}"


def describe(entry: Entry) -> tuple[str, str]:
    """What a claim is about, and what it states."""
    stated, name = entry.stated, JUDGES[entry.kind][1]
    crossing = entry.options.get("crossing", 1)
    words = {
        "names": listed(stated) if isinstance(stated, Mapping) else "",
        "varied": next(iter(entry.setting.vary), ""),
        "crossing": f" {crossing}" if crossing > 1 else "",
    }
    if isinstance(name, tuple):
        topic, printed = _TOPICS.get(entry.kind, "long-run behaviour"), name[not stated].format(**words)
    else:
        topic, printed = name, _stated_text(entry.kind, stated)
    return topic.format(**words) + entry.at, printed


def _stated_text(kind: str, stated: Any) -> str:
    if kind == "adjoint":
        return "formulas"
    if kind == "pattern":
        if isinstance(stated, bool):
            return "forms" if stated else "none"
        return stated if isinstance(stated, str) else f"stationary, mode {stated}"
    if kind == "unstable_window":
        return ", ".join(f"({low}, {'∞' if high.is_infinite() else high})" for low, high in stated)
    if kind == "normal_form":
        return complex_text(*stated.values())
    if isinstance(stated, Mapping):
        stated = list(stated.values())
    parts = stated if isinstance(stated, list | tuple) else [stated]
    is_worded = kind in ("direction", "dies_out")
    return listed("formula" if isinstance(part, str) and not is_worded else part for part in parts)
