"""The equilibrium x(p) as a chain of boxes, by the interval Newton method.

If c - J⁻¹f(c) lies in a box X about c for every Jacobian J on X, then f has exactly one zero in X. And any
zero in X lies in that set, which so narrows an enclosure (Neumaier, Interval Methods for Systems of
Equations, 1990, chapter 5).
"""

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

from contin.proofs.balls import (
    Ball,
    Balls,
    Bounds,
    Clock,
    TooWideError,
    UnprovedError,
    about_zero,
    arb,
    between,
    bounds,
    outwards,
)
from contin.proofs.equations import ExactEquations

# A candidate box grows by this factor, this many times, before it is given up.
_INFLATION, _INFLATIONS = 1.25, 5
# Newton's method doubles the digits, so this many steps from a rough box reach the working precision.
_STEPS = 7
# A link shorter than this share of the range means that the equilibrium is singular there.
_SHORTEST = 1e-12


class Piece(NamedTuple):
    """x(p) is in `states` and x'(p) in `speeds` for every p in the ball `p`."""

    p: Ball
    states: Balls
    speeds: Balls


def inflated(centre: Balls, start: Balls, offsets: Callable[[Balls], Balls]) -> list[Ball]:
    """Find a box that holds both `start` and centre + offsets(box), and return the latter."""
    radii = [about_zero(ball - middle) for ball, middle in zip(start, centre, strict=True)]
    for _ in range(_INFLATIONS):
        box = [middle + _INFLATION * radius for middle, radius in zip(centre, radii, strict=True)]
        image = list(map(operator.add, centre, offsets(box)))
        if all(b.contains(i) and b.contains(s) for b, i, s in zip(box, image, start, strict=True)):
            return image
        radii = [about_zero(r.union(i - c)) for r, i, c in zip(radii, image, centre, strict=True)]
    raise TooWideError("No solution could be shown to lie near the given one.")


def enclose(
    residual: Callable[[Balls], Balls], step: Callable[[Balls, Balls], Balls], hint: Balls
) -> list[Ball]:
    """A narrow box about a simple zero. `step(box, b)` holds -J⁻¹b for every Jacobian J on the box."""
    centre = hint
    for _ in range(_STEPS):
        centre = [(a + b).mid() for a, b in zip(centre, step(centre, residual(centre)), strict=True)]
    left = residual(centre)
    return inflated(centre, list(map(operator.add, centre, step(centre, left))), lambda box: step(box, left))


def equilibrium_near(equations: ExactEquations, state: Sequence[float], p: Ball) -> Piece:
    steady, hint = equations.steady, [arb(value) for value in state]
    try:
        x = enclose(lambda box: steady.residual(box, p), lambda box, b: steady.divided(box, p, b)[1], hint)
        return Piece(p, x, steady.divided(x, p)[0])
    except TooWideError as error:
        raise UnprovedError(f"No isolated equilibrium could be enclosed. {error}") from None


def uniqueness_box(equations: ExactEquations, piece: Piece) -> list[Bounds]:
    """A wide box about the equilibrium on which the Jacobian is regular, so that it holds no other."""
    sizes = [0.0 if x.contains(0) else abs(float(x)) for x in piece.states]
    for digits in range(1, 14):
        # A state that is zero has no size of its own.
        for unit in (max(sizes) or 1.0, 1e-9 * (min(filter(None, sizes), default=1.0))):
            box = [
                outwards(bounds(x + arb(0, (size or unit) * 10.0**-digits)), digits + 2)
                for x, size in zip(piece.states, sizes, strict=True)
            ]
            with suppress(TooWideError):
                equations.steady.divided([between(*bounds(between(*ends))) for ends in box], piece.p)
                return box
    raise UnprovedError("The equilibrium could not be shown to be the only one in any box.")


class Tube:
    """One smooth curve of equilibria over `span`, through `state` at `value`, with regular Jacobians."""

    def __init__(
        self, equations: ExactEquations, value: float, state: Sequence[float], span: Bounds, clock: Clock
    ) -> None:
        self.equations, self.span, self._clock = equations, span, clock
        start = equilibrium_near(equations, state, arb(value))
        if equations.is_fixed:
            self.knots, self._links = list(span), [start._replace(p=between(*span))]
            equations.steady.divided(start.states, between(*span))  # the delays' corners may depend on p
            return
        (left, below), (right, above) = (self._march(start, value, end) for end in span)
        self.knots, self._links = [*left[::-1], value, *right], [*below[::-1], *above]

    def at(self, p: Ball) -> Piece:
        """The piece holds for the part of the ball that is within `span`, as its middle must be."""
        if self.equations.is_fixed:
            return self._links[0]._replace(p=p)
        low, high = bounds(p)
        first, last = bisect_left(self.knots, low), bisect_right(self.knots, high)
        links = self._links[max(first - 1, 0) : last]
        home = next(link for link in links if link.p.contains(p.mid()))
        centre = _narrowed(self.equations, home.states, p.mid())
        speeds = [reduce(arb.union, each) for each in zip(*(link.speeds for link in links), strict=True)]
        for _ in range(2):
            states = [x + speed * (p - p.mid()) for x, speed in zip(centre, speeds, strict=True)]
            with suppress(TooWideError):
                speeds = list(map(arb.intersection, speeds, self.equations.steady.divided(states, p)[0]))
        return Piece(p, states, speeds)

    def _march(self, start: Piece, value: float, end: float) -> tuple[list[float], list[Piece]]:
        knots: list[float] = []
        links: list[Piece] = []
        step, states = end - value, start.states
        while value != end:
            self._clock.check()
            reached = value + step if abs(step) < abs(end - value) else end
            try:
                link = self._link(states, arb(value), between(value, reached))
            except TooWideError as error:
                step = (reached - value) / 2
                if abs(step) < _SHORTEST * max(abs(value), self.span[1] - self.span[0]):
                    raise UnprovedError(
                        f"The equilibrium could not be followed past {value:.10g}. {error}"
                    ) from None
                continue
            knots.append(reached)
            links.append(link)
            states, value, step = _narrowed(self.equations, link.states, arb(reached)), reached, 1.3 * step
        return knots, links

    def _link(self, known: Balls, value: Ball, p: Ball) -> Piece:
        """The box holds `known`, the equilibrium at `value`, so its one zero at each p continues that."""
        steady, middle = self.equations.steady, p.mid()
        speeds = steady.divided(known, value)[0]
        centre = [(x + speed * (middle - value)).mid() for x, speed in zip(known, speeds, strict=True)]
        residual = steady.residual(centre, middle)

        def offsets(box: Balls) -> Balls:
            slopes, errors = steady.divided(box, p, residual)
            return [error + slope * (p - middle) for error, slope in zip(errors, slopes, strict=True)]

        states = inflated(centre, known, offsets)
        return Piece(p, states, steady.divided(states, p)[0])


def _narrowed(equations: ExactEquations, box: Balls, p: Ball) -> Balls:
    """The zero in `box` at one value of p."""
    with suppress(TooWideError):
        for _ in range(_STEPS):
            centre = [x.mid() for x in box]
            step = equations.steady.divided(box, p, equations.steady.residual(centre, p))[1]
            box = [x.intersection(c + s) for x, c, s in zip(box, centre, step, strict=True)]
            if all(x.rel_accuracy_bits() > 60 or x.is_zero() for x in box):
                break
    return box
