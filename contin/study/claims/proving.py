"""Whether a verdict follows from a theorem."""

from collections.abc import Sequence
from decimal import Decimal

from contin.branches.result import Branch
from contin.proofs.agreement import PRINTED
from contin.proofs.balls import Bounds
from contin.proofs.result import Proof
from contin.study.digits import last_place, rounds_to
from contin.study.verdict import Conflict, Finding
from contin.study.workspace import Workspace

# A proof accepts no computed number that is further than this share from its enclosure.
_SAME_NUMBER = 2e-5


def is_proved(workspace: Workspace, finding: Finding) -> tuple[bool, str]:
    """And a sentence for the evidence. A proof that contradicts the finding's basis is a conflict."""
    if finding.basis is None or finding.holds is None:
        return False, ""
    proof = workspace.proof(finding.basis)
    if proof.contradicted:
        raise Conflict(f"The proof does not bear out the computed result. {proof.reason}")
    if not proof:
        return False, f"Not proved: {proof.reason}"
    basis, needed = finding.basis, finding.stretch
    if needed and not (isinstance(basis, Branch) and _covers(proof, basis, *needed)):
        return False, "It is proved but for a margin about a fold, a branch point or the equilibrium's end."
    enclosures = _enclosures(proof)
    outcomes = [_rounding(value, printed, enclosures) for value, printed in finding.numbers]
    if None in outcomes or (outcomes and all(outcomes) != finding.holds):
        return False, "Not proved: no enclosure settles the last printed digit."
    if finding.is_sought and not finding.holds and not _is_in_box(finding, proof):
        return False, "The computed equilibrium is proved, but not that the printed one is no other."
    return True, "The theorem below proves it."


def _covers(proof: Proof, branch: Branch, low: float, high: float) -> bool:
    """Whether the stretch is clear of margins. Beyond a fold, another arc may span the same values."""
    ends = {*branch.values[[0, -1]].tolist()} - {end for arc in proof.arcs for end in arc.span}
    ends |= {point.value for point in branch.folds}
    slack = PRINTED * (branch.interval[1] - branch.interval[0])
    return (
        any(arc.span[0] <= low and high <= arc.span[1] for arc in proof.arcs)
        and not any(abs(end - own) <= slack for end in ends for own in (low, high))
        and not any(low <= point.value <= high for point in branch.branch_points)
    )


def _enclosures(proof: Proof) -> list[Bounds]:
    spans = [span for each in proof.crossings for span in (each.value, each.omega, each.speed, each.l1)]
    spans += [(end, end) for arc in proof.arcs for end in arc.span]
    return spans + (proof.equilibrium.state if proof.equilibrium else [])


def _rounding(value: float, printed: Decimal, enclosures: Sequence[Bounds]) -> bool | None:
    """Whether the enclosures that `value` may stand for round to `printed`. None if they leave it open."""
    outcomes = {
        rounds_to(end, printed, 0.0)
        for span in enclosures
        if _stands_for(value, span)
        for end in (*span, min(max(float(printed), span[0]), span[1]))
    }
    return outcomes.pop() if outcomes == {rounds_to(value, printed, 0.0)} else None


def _stands_for(value: float, span: Bounds) -> bool:
    slack = _SAME_NUMBER * abs(value)
    return span[0] - slack <= value <= span[1] + slack


def _is_in_box(finding: Finding, proof: Proof) -> bool:
    """Whether every state that rounds to the printed one lies where the equilibrium is the only one."""
    return proof.equilibrium is not None and all(
        low <= float(printed) - last_place(printed) / 2 and float(printed) + last_place(printed) / 2 <= high
        for value, printed in finding.numbers
        for span, (low, high) in zip(proof.equilibrium.state, proof.equilibrium.box, strict=True)
        if _stands_for(value, span)
    )
