"""The one event locator: where a function of position changes sign inside a bracket.

A function that has no value at some position raises ConvergenceError there, or returns NaN.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import suppress
from math import isfinite, prod
from typing import Any, NamedTuple, TypeAlias

from contin.errors import ConvergenceError

Function: TypeAlias = Callable[[float], float]
Pair: TypeAlias = tuple[float, float]

# Halving alone reaches rounding in 53 iterations, and interpolation wastes at most every other one.
_ITERATIONS = 110
# How far samples stay from a singular zero, as shares of the bracket. The cubic through the last two pairs
# errs by the square of their product, 4e-9. Nearer, a tangent's rounding, ε/distance², would be more.
_DISTANCES = (0.06, 0.015, 0.004)


class Zero(NamedTuple):
    """Anything smooth has the value Σ weight·value(sample) at `position`. The last two samples enclose it."""

    position: float
    samples: list[float]
    weights: list[float]
    error: float  # what the last pair of samples changed; infinite if no pair could be had


def regular_zero(
    function: Function, bracket: Pair, values: Pair, tolerance: float, guess: float | None = None
) -> float:
    """A position within `tolerance` of the sign change: an end, or one at which `function` was called.

    `values` are those at the bracket's ends. If their signs agree, the end with the smaller is returned.
    Inverse quadratic interpolation is used where it is monotone (Chandrupatla, Adv. Eng. Softw. 28, 1997).
    """
    (zero,) = regular_zeros(lambda at: [function(at[0])], [bracket], [values], tolerance, [guess])
    if zero is None:
        raise ConvergenceError("An event could not be located: its test has no value close by.")
    return zero


def regular_zeros(
    function: Callable[[dict[int, float]], Iterable[float]],
    brackets: Sequence[Pair],
    values: Sequence[Pair],
    tolerance: float,
    guesses: Sequence[float | None],
) -> list[float | None]:
    """Several at once; None where there is no value. `function` gets positions by the bracket's number."""
    searches = [_search(*each, tolerance) for each in zip(brackets, values, guesses, strict=True)]
    zeros: list[float | None] = [None] * len(searches)
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while answers:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = searches[number].send(answer)
            except StopIteration as end:
                zeros[number] = end.value
        answers = dict(zip(asked, function(asked), strict=True)) if asked else {}
    return zeros


def _search(
    bracket: Pair, values: Pair, guess: float | None, tolerance: float
) -> Generator[float, float, float | None]:
    """Yields positions, and is sent the values there."""
    (new, far), (at_new, at_far) = bracket, values
    if at_new == 0 or at_far == 0 or (at_new > 0) == (at_far > 0):
        return new if abs(at_new) <= abs(at_far) else far
    share = at_new / (at_new - at_far) if guess is None else (guess - new) / (far - new)
    for _ in range(_ITERATIONS):
        if at_new == 0 or abs(far - new) <= tolerance:
            break
        least = tolerance / abs(far - new) / 2
        position = new + min(max(share, least), 1 - least) * (far - new)
        if position in (new, far):
            break
        if not isfinite(value := (yield position)):
            return None
        if (value > 0) != (at_new > 0):
            new, at_new, far, at_far = far, at_far, new, at_new
        old, at_old, new, at_new = new, at_new, position, value
        along, up, share = (new - far) / (old - far), (at_new - at_far) / (at_old - at_far), 0.5
        if up**2 < along and (1 - up) ** 2 < 1 - along:
            weights = _weights([at_new, at_far, at_old], 0.0)
            share = weights[1] + weights[2] * (old - new) / (far - new)
            if abs(share * (far - new)) < tolerance / 2:
                return new
    return new if abs(at_new) <= abs(at_far) else far


def singular_zero(
    function: Function, bracket: Pair, values: Pair, limits: Pair | None = None, guess: float | None = None
) -> Zero:
    """A zero at which `function` is poor, as where another curve crosses: interpolated from either side.

    The bracket ascends, and its `values` differ in sign. Samples may leave it, but not `limits`.
    """
    known, (low, high), (first, last) = dict(zip(bracket, values, strict=True)), bracket, limits or bracket
    samples, error = [low, high], float("inf")
    position = _interpolated_zero(samples, known) if guess is None else guess
    distances = [share * (high - low) for share in _DISTANCES]

    def has_value(sample: float) -> bool:
        with suppress(ConvergenceError):
            known[sample] = known[sample] if sample in known else function(sample)
        return sample in known and isfinite(known[sample])

    for _ in range(_ITERATIONS):
        if not distances:
            break
        for reach in (distances[0], 2 * distances[0]):  # a sample may fall on the zero itself
            pair = [max(position - reach, first), min(position + reach, last)]
            if all(map(has_value, pair)):
                break
        else:
            distances.pop(0)
            continue
        before, after = (known[sample] * (values[1] - values[0]) for sample in pair)
        if before <= 0 <= after and before != after:
            # A sample all but on top of another would magnify their noise.
            usable = sorted(sample for sample in known if isfinite(known[sample]))
            below = [sample for sample in usable if sample < pair[0] - reach / 2]
            above = [sample for sample in usable if sample > pair[1] + reach / 2]
            samples, previous = below[-2 if not above else -1 :] + above[: 1 if below else 2] + pair, position
            position = _interpolated_zero(samples, known)
            error, (low, high) = abs(position - previous), pair
            distances.pop(0)
        elif after < 0 and low < pair[1] < high:
            low, position = pair[1], (pair[1] + high) / 2
        elif before > 0 and low < pair[0] < high:
            high, position = pair[0], (low + pair[0]) / 2
        else:  # a second zero lies within this distance
            distances.pop(0)
    if error == float("inf"):
        samples = [low, high]
        position = _interpolated_zero(samples, known)
    position = min(max(position, samples[-2]), samples[-1])
    return Zero(position, samples, _weights(samples, position), error)


def _interpolated_zero(samples: list[float], known: dict[float, float]) -> float:
    def polynomial(position: float) -> float:
        return sum(w * known[sample] for w, sample in zip(_weights(samples, position), samples, strict=True))

    low, high = samples[-2:]
    return regular_zero(polynomial, (low, high), (known[low], known[high]), 1e-14 * (high - low))


def _weights(samples: list[float], position: float) -> list[float]:
    """Lagrange's."""
    return [prod((position - other) / (own - other) for other in samples if other != own) for own in samples]
