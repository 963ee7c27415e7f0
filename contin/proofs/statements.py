"""The parts of a theorem, as plain numbers."""

from typing import NamedTuple

from contin.proofs.balls import Bounds


class ProvedEquilibrium(NamedTuple):
    state: list[Bounds]
    box: list[Bounds]
    unstable_count: int


class ProvedCrossing(NamedTuple):
    value: Bounds
    omega: Bounds
    speed: Bounds
    l1: Bounds
    state: list[Bounds]


class ProvedArc(NamedTuple):
    """A smooth curve of equilibria over `span`, which passes through `state` at `value`.

    Its `crossings` are places in the proof's list, by rising value. They part the span into `stretches`.
    """

    span: Bounds
    has_margin: bool
    value: float
    state: list[Bounds]
    crossings: list[int]
    stretches: list[Bounds]
    unstable_counts: list[int]
