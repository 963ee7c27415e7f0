"""The kinds of curve, in the order in which a chart lists them."""

from contin.curves.kinds.branch_point import BranchPointProblem
from contin.curves.kinds.fold import FoldProblem
from contin.curves.kinds.hopf import HopfProblem
from contin.curves.problem import CurveProblem

# A seed is offered to the last first: a curve of branch points solves the fold's equations too.
KINDS: dict[str, type[CurveProblem]] = {
    each.kind: each for each in (HopfProblem, FoldProblem, BranchPointProblem)
}
