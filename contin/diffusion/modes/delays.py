"""The critical delays of a constant state in closed form, mode by mode."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from contin.closed_forms.delays.critical import delays_between
from contin.closed_forms.delays.crossings import CriticalDelays, Crossing, FrequencyCurve
from contin.closed_forms.delays.family import DelayFamily
from contin.diffusion.modes.equilibrium import in_all_modes, in_mode
from contin.diffusion.modes.spectrum import fields_of
from contin.diffusion.modes.tail import MOST_MODES, Tail, examined, unbounded_text
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import collected_warnings
from contin.formats.latex.symbols import name_latex, number_latex
from contin.formats.latex.typeset import aligned, polynomial_text
from contin.model.model import internals
from contin.results.base import Columns
from contin.results.tables import Table

_ROWS_SHOWN = 12
_MARGIN = 1.05  # on the bound, which is taken at some fifty delays
_SHORT_OF_END = 1e-7  # as a share of the range: where a state reaches zero, it cannot be followed to the end

Spans = list[tuple[float, float]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModalCrossing(Crossing):
    """A `Crossing` in the mode cos(kπx/length), with k = `mode`. Its `index` is the j of τ(k, j)."""

    mode: int

    def _columns(self) -> Columns:
        return {"mode": [self.mode], **super()._columns()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModalDelays(CriticalDelays):
    """The `CriticalDelays` of a constant state with diffusion, in all its modes. Families count through them.

    Attributes
    ----------
    by_mode
        The working of each mode, from 0 up. If `complete`, a bound shows that all higher ones are stable.
    """

    by_mode: tuple[CriticalDelays, ...]

    def latex(self) -> str:
        """Each mode's frequency equation and its τ(k, j), as an amsmath `aligned` block."""
        name, rows = name_latex(self.parameter), []
        for mode, own in [pair for pair in enumerate(self.by_mode) if pair[1].curves][:_ROWS_SHOWN]:
            if own.frequency_polynomial is not None:
                text = polynomial_text(own.frequency_polynomial.coef, r"\omega", step=2, latex=True)
                rows.append(("0", rf"{text} \quad (k = {mode})"))
            for each in own[:3]:
                family = f"^{{({each.family})}}" * (len(own.curves) > 1)
                right = rf"{number_latex(each.value, 7)}, \quad \omega = {number_latex(each.omega, 7)}"
                relation = {1: ">", 0: "=", -1: "<"}[each.direction]
                slope = rf"\operatorname{{Re}} \lambda' {relation} 0"
                rows.append((f"{{{name}}}_{{{mode}, {each.index}}}{family}", rf"{right}, \quad {slope}"))
        return aligned(rows) if rows else r"\text{no crossing}"

    def _columns(self) -> Columns:
        return {"mode": [getattr(crossing, "mode", 0) for crossing in self], **super()._columns()}

    def _table(self) -> Table:
        """τ(k, j): a row for each frequency of each mode, and a column for each j."""
        rows: dict[int, dict[str, Any]] = {}
        for each in sorted(self, key=lambda crossing: (crossing.family, crossing.index)):
            omega = None if self.form == "delay_dependent" else each.omega
            head = {"mode k": getattr(each, "mode", 0), "omega": omega}
            rows.setdefault(each.family, head).setdefault(f"j = {each.index}", each.value)
        names = [*dict.fromkeys(name for row in rows.values() for name in row)][:7]
        return Table({name: [row.get(name) for row in rows.values()] for name in names})

    def _notes(self) -> list[str]:
        spans = ", ".join(f"({low:.10g}, {high:.10g})" for low, high in self.stable_intervals)
        # Where frequencies move with the delay, one (k, j) may have several crossings.
        has_table = len(self) and self.form != "delay_dependent"
        table = [f"{self.parameter}(k, j):", *self._table().to_text().splitlines()] if has_table else []
        bound = f"A bound shows that every mode above {len(self.by_mode) - 1} is stable."
        return [
            *table,
            *[f"Stable on {spans}."] * bool(spans),
            *[bound] * self.complete,
            self.verdict,
            *self._remarks,
        ]


def delays_in_all_modes(equilibrium: Equilibrium, name: str, up_to: float) -> tuple[ModalDelays, list[str]]:
    """As far as a positive equilibrium lasts; and any doubts."""
    with collected_warnings() as doubts:
        uniform = delays_between(in_mode(equilibrium, 0), name, 0.0, up_to)
    (low, high), name = uniform.interval, uniform.parameter
    margin = _SHORT_OF_END * (high - low)
    inside = low + margin * (low > 0), high - margin * (high < up_to)
    with np.errstate(all="ignore"):
        family = DelayFamily(equilibrium, name, inside[1], inside[0])
        tail = Tail(
            internals(equilibrium.model)[1], family.node_states, family.parameters(family.nodes), _MARGIN
        )
        highest = tail.highest_modes().max(keepdims=True)
        holds_beyond = family.is_constant and tail.highest_modes(may_sample=False).max() <= highest[0]
    doubts += [unbounded_text(highest[0])] * bool(highest[0] > MOST_MODES)
    by_mode, remarks = [uniform], [remark for remark in uniform._remarks if remark not in doubts]
    for mode in range(1, examined(highest)[0] + 1):
        with collected_warnings() as own:
            by_mode.append(
                delays_between(in_mode(equilibrium, mode), name, *inside, judges=family.is_constant)
            )
        doubts += [_in(mode, doubt) for doubt in own]
        remarks += [_in(mode, remark) for remark in by_mode[-1]._remarks if remark.startswith("A real root")]
    crossings, curves = [], list[FrequencyCurve]()
    for mode, each in enumerate(by_mode):
        first = len(curves)
        curves += [replace(curve, family=first + curve.family) for curve in each.curves]
        for crossing in each:
            changed = {"family": first + crossing.family, "equilibrium": in_all_modes(crossing.equilibrium)}
            crossings.append(ModalCrossing(**fields_of(crossing, **changed), mode=mode))
    exact = dict(zip(inside, (low, high), strict=True))
    spans = [[(exact.get(a, a), exact.get(b, b)) for a, b in each.stable_intervals] for each in by_mode]
    stable = [] if highest[0] > MOST_MODES else reduce(_common, spans)
    changed = {
        "frequency_polynomial": None,
        "frequencies": np.concatenate([each.frequencies for each in by_mode]),
        "curves": tuple(curves),
        "stable_intervals": stable,
        "complete": not doubts,
        "_crossings": tuple(sorted(crossings, key=lambda crossing: crossing.value)),
        "_remarks": (*remarks[:_ROWS_SHOWN], *doubts),
        **_verdict(by_mode, spans, holds_beyond and not doubts),
    }
    return ModalDelays(**fields_of(uniform, **changed), by_mode=tuple(by_mode)), doubts


def _in(mode: int, sentence: str) -> str:
    return f"In mode {mode}, {sentence[0].lower()}{sentence[1:]}"


def _common(one: Spans, other: Spans) -> Spans:
    return [(max(a, c), min(b, d)) for a, b in one for c, d in other if max(a, c) < min(b, d)]


def _verdict(by_mode: list[CriticalDelays], spans: list[Spans], holds_beyond: bool) -> dict[str, Any]:
    """`holds_beyond` if the higher modes are stable at any delay."""
    (low, high), name, onsets = by_mode[0].interval, by_mode[0].parameter, []
    for mode, (each, stable) in enumerate(zip(by_mode, spans, strict=True)):
        held = max((stop for start, stop in stable if start == low), default=low)
        if each._refuted_at is not None or (each.complete and held < high):
            onsets.append((held if each._refuted_at is None else each._refuted_at, mode))
    holds: bool | None = None
    at, sentence = None, f"Stability for every delay is undecided beyond {name} = {high:g}."
    if onsets:
        at, mode = min(onsets)
        holds, sentence = (
            False,
            f"Not stable for every delay: mode {mode} is not stable at {name} = {at:.10g}.",
        )
    elif by_mode[0].stable_for_every_delay is False:
        holds, sentence = False, by_mode[0].verdict
    elif holds_beyond and all(each.stable_for_every_delay for each in by_mode):
        holds, sentence = (
            True,
            "Stable for every delay: each mode is stable at the start, and none can cross.",
        )
    elif not all(each.complete for each in by_mode):
        sentence = "Stability for every delay is undecided."
    return {"stable_for_every_delay": holds, "verdict": sentence, "_refuted_at": at}
