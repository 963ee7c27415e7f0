"""Roots on the imaginary axis: show that there are none but the known ones, and count those right of it."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from contin.proofs.balls import (
    ZERO,
    Ball,
    Bounds,
    Clock,
    ContradictionError,
    TooWideError,
    UnprovedError,
    acb,
    arb,
    between,
)
from contin.proofs.determinant import BallDeterminant, Expansion, expanded
from contin.proofs.tube import Piece, Tube

# A box this small beside its place, or beside the whole range, is not divided again.
_SMALLEST = 1e-13
# Once ω's width leaves the phases this uncertain, in radians, only a narrower band of ω can help.
_PHASE = 4.0


class Rectangle(NamedTuple):
    p: Bounds
    omega: Bounds

    def holds(self, other: "Rectangle") -> bool:
        return all(a[0] <= b[0] and b[1] <= a[1] for a, b in zip(self, other, strict=True))


class Axis:
    """D(iω, p) along a tube."""

    def __init__(self, tube: Tube, name: str, clock: Clock) -> None:
        self.tube, self._name, self._clock = tube, name, clock
        self._fixed: Expansion | None = None
        self._strip = lru_cache(maxsize=4096)(self._over)

    def determinant(self, p: Ball) -> BallDeterminant:
        piece = self.tube.at(p)
        return BallDeterminant(self.tube.equations, piece, self._expansion(piece))

    def exclude(self, span: Bounds, known: Sequence[Rectangle]) -> None:
        """Show that D(iω, p) ≠ 0 for all p in `span` and all ω ≥ 0, outside the `known` rectangles."""
        knots = [span[0], *(knot for knot in self.tube.knots if span[0] < knot < span[1]), span[1]]
        strips = list(pairwise(knots))
        while strips:
            self._clock.check()
            try:
                reach = self._strip(values := strips.pop())[1].reach()
            except TooWideError:
                if not (halves := _halves(values, _SMALLEST * (span[1] - span[0]))):
                    raise
                strips += halves
                continue
            boxes = [Rectangle(values, (0.0, reach))]
            while boxes:
                self._clock.check()
                box = boxes.pop()
                if not any(each.holds(box) for each in known):
                    boxes += self._undecided(box, span, reach)

    def _undecided(self, box: Rectangle, span: Bounds, reach: float) -> list[Rectangle]:
        centre, whole = self._strip(box.p)
        omega = between(*box.omega)
        if whole.dominant(omega) is not None:
            return []
        splits_omega = (box.omega[1] - box.omega[0]) * whole.longest > _PHASE
        if not splits_omega:
            _, by_root, by_parameter = whole.slopes(omega)
            moves = by_root * acb(0, omega.rad()), by_parameter * whole.p.rad()
            if _stays_off_zero(centre.value(omega.mid()), moves):
                return []
            splits_omega = bool(moves[0].abs_upper() >= moves[1].abs_upper())
        if splits_omega:
            parts = [box._replace(omega=half) for half in _halves(box.omega, _SMALLEST * reach)]
        else:
            parts = [box._replace(p=half) for half in _halves(box.p, _SMALLEST * (span[1] - span[0]))]
        if not parts:
            raise ContradictionError(
                f"A root that the result does not list is on the imaginary axis, or too near it to tell, at "
                f"{self._name} = {box.p[0]:.8g} and ω = {box.omega[0]:.8g}."
            )
        return parts

    def _over(self, values: Bounds) -> tuple[BallDeterminant, BallDeterminant]:
        """D at the middle, and throughout."""
        equations, piece = self.tube.equations, self.tube.at(between(*values))
        middle = self.tube.at(piece.p.mid())
        centre, offset = self._expansion(middle), piece.p - piece.p.mid()
        # The mean-value form: a determinant of wide entries loses all their cancellation.
        whole = {
            key: (centre[key][0] + rate * offset, rate) for key, (_, rate) in self._expansion(piece).items()
        }
        return BallDeterminant(equations, middle, centre), BallDeterminant(equations, piece, whole)

    def _expansion(self, piece: Piece) -> Expansion:
        if not self.tube.equations.is_fixed:
            return expanded(self.tube.equations, piece, self._clock)
        self._fixed = self._fixed or expanded(self.tube.equations, piece, self._clock)
        return self._fixed


def count_unstable(determinant: BallDeterminant, clock: Clock) -> int:
    """The zeros of D right of the axis, by the argument principle. It also shows that none is on the axis."""
    reach, turned = determinant.reach(), ZERO
    bands = [(0.0, reach)]
    while bands:
        clock.check()
        band = bands.pop()
        try:
            turned += _turn(determinant, band)
        except TooWideError:
            if not (halves := _halves(band, _SMALLEST * reach)):
                raise UnprovedError(
                    f"A root is on the imaginary axis, or too near it to tell, at ω = {band[0]:.8g}."
                ) from None
            bands += halves
    tail = (determinant.value(arb(reach)) / acb(0, reach) ** determinant.degree).arg()
    count = (arb(determinant.degree) / 2 + (tail - turned) / arb.pi()).unique_fmpz()
    if count is None:
        raise UnprovedError("The winding of the characteristic function could not be determined.")
    return int(count)


def _turn(determinant: BallDeterminant, band: Bounds) -> Ball:
    """The change of D's argument over a band. What stays in a half-plane turns by less than π."""
    omega, ends = between(*band), [arb(end) for end in band]
    if determinant.dominant(omega) == 0:
        first, last = (determinant.terms[0].polynomial(acb(0, end)) for end in ends)
        ratios = last / first, determinant.value(ends[1]) / last, first / determinant.value(ends[0])
        return sum((ratio.arg() for ratio in ratios), ZERO)
    move = determinant.slopes(omega).by_root * acb(0, omega.rad())
    if _stays_off_zero(determinant.value(omega.mid()), [move]):
        return (determinant.value(ends[1]) / determinant.value(ends[0])).arg()
    raise TooWideError


def _stays_off_zero(value: Ball, moves: Sequence[Ball]) -> bool:
    """Whether value + Σ s·move, for all |s| ≤ 1, lies in a half-plane that does not hold zero.

    Any direction is valid. The second is across ω's move, which tells a root that runs beside the axis.
    """
    for direction in (value.mid().conjugate(), moves[0].mid().conjugate() * 1j):
        spread = sum(((direction * move).real.abs_upper() for move in moves), ZERO)
        if (direction * value).real.abs_lower() > spread:
            return True
    return False


def _halves(span: Bounds, floor: float) -> list[Bounds]:
    low, high = span
    if high - low < _SMALLEST * max(abs(low), abs(high), floor):
        return []
    return [(low, (low + high) / 2), ((low + high) / 2, high)]
