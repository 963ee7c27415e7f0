"""Where a curve passes through a pitchfork, and goes back over itself on the mirror-image equilibrium."""

from dataclasses import replace

import numpy as np

from contin.curves.codim2 import MarkedCurve
from contin.curves.problem import CurveNode
from contin.curves.result import BifurcationCurve, curve_of
from contin.errors import ConvergenceError

_AT_PITCHFORK = "ends at a pitchfork, where it meets its mirror image"
# Scaled distances. Solved points agree to about 1e-10, so halves that differ in high order are told apart.
_SAME_PLACE, _OTHER_STATE = 1e-8, 1e-4
_SAMPLES = 5


def without_mirror_image(marked: MarkedCurve, max_steps: int) -> BifurcationCurve:
    """The whole curve, or if it repeats itself the part between pitchforks on which it was started."""
    problem, space, turns = marked.problem, marked.space, _mirror_points(marked)
    if marked.path.is_closed and len(turns) > 1:  # that part is in two pieces until the loop starts elsewhere
        marked = MarkedCurve(problem, problem.traced(marked.path.nodes[sum(turns[:2]) // 2], max_steps))
        turns = _mirror_points(marked)
    own = int(space.gaps(marked.path.points, space.start).argmin())
    first = max((turn for turn in turns if turn <= own), default=0)
    last = min((turn for turn in turns if turn > own), default=len(marked.path.steps))
    curve = curve_of(marked, first, last)
    one, other = curve.endings
    endings = _AT_PITCHFORK if first in turns else one, _AT_PITCHFORK if last in turns else other
    return replace(curve, endings=endings)


def _mirror_points(marked: MarkedCurve) -> list[int]:
    """The nodes beyond which the parameters and the frequency only repeat themselves."""
    nodes = marked.path.nodes
    turns = [i for i, mark in marked.marks if mark.kind == "zero_hopf" and _turns_back(marked, i)]
    samples = np.linspace(0, len(nodes) - 1, _SAMPLES + 2)[1:-1].astype(int)
    # Beside a pitchfork the two halves are too close to solve for separately.
    clear = [nodes[index] for index in samples if all(abs(index - turn) > 2 for turn in turns)]
    return turns if turns and clear and all(_has_twin(marked, node) for node in clear) else []


def _turns_back(marked: MarkedCurve, index: int) -> bool:
    if not 0 < index < len(marked.path.steps):
        return False
    before, here, after = marked.space.place(marked.path.points[index - 1 : index + 2])
    return bool((here - before) @ (after - here) < 0)


def _has_twin(marked: MarkedCurve, node: CurveNode) -> bool:
    size = marked.space.size
    fastest = size + int(np.abs(node.tangent / node.scale)[size : size + 2].argmax())
    try:
        others = marked.path.where(fastest, node.point[fastest])
    except ConvergenceError:
        return False
    gaps = [np.abs(other.point - node.point) / node.scale for other in others]
    return any(gap[size:].max() < _SAME_PLACE and gap[:size].max() > _OTHER_STATE for gap in gaps)
