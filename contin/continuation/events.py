"""The search along a path for every zero of a test function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from contin.arrays import Floats
from contin.continuation.path import Path
from contin.continuation.problem import Data, Node

# Two zeros that are closer than 1/128 of a step are not told from a touch.
_HALVINGS = 7
# At a zero the test falls by many digits. At a pole or a jump, which change its sign too, it does not.
_FALL = 1e-3


@dataclass(frozen=True)
class Event(Generic[Data]):
    """`test` gives values at a batch of nodes, and the noise within which each has no sign.

    It `is_singular` if another curve may cross at its zeros.
    """

    test: Callable[[Sequence[Node[Data]]], tuple[Floats, Floats | float]]
    is_singular: bool = False


def add_events(path: Path[Data], event: Event[Data], skip: Sequence[Node[Data]] = ()) -> list[Node[Data]]:
    """Add a node wherever the test changes sign, but not next to `skip`, where it may have a pole."""
    known: dict[Node[Data], tuple[float, bool]] = dict.fromkeys(skip, (np.nan, False))

    def tested(nodes: Sequence[Node[Data]]) -> Floats:
        """Rows of values, and of 1 where their sign is clear."""
        if new := [node for node in nodes if node not in known]:
            values, noise = event.test(new)
            known.update(zip(new, zip(values, np.abs(values) > noise, strict=True), strict=True))
        return np.array([known[node] for node in nodes]).reshape(-1, 2).T

    for _ in range(_HALVINGS):
        values, is_clear = tested(path.nodes)
        if not path.halve(may_hide_zeros(np.diff(path.positions), np.where(is_clear, values, np.nan))):
            break
    values, is_clear = tested(path.nodes)
    clear, found = np.flatnonzero(is_clear), []
    # One sign between two clear ones may be unclear: a node can fall on the zero itself.
    changes = ((values[clear[:-1]] > 0) != (values[clear[1:]] > 0)) & (np.diff(clear) <= 2)
    befores = [before for before in clear[:-1][changes][::-1] if np.isfinite(values[before + 1])]
    indices = [before + int((values[before] > 0) == (values[before + 1] > 0)) for before in befores]
    located: list[tuple[float, Node[Data]] | None] = [None] * len(indices)
    if not event.is_singular:
        located = path.locate_together(lambda nodes: tested(nodes)[0], indices)
    for index, zero in zip(indices, located, strict=True):
        node = path.add(*zero or path.locate(lambda node: tested([node])[0, 0], index, event.is_singular))
        if not abs(tested([node])[0, 0]) > _FALL * np.abs(values[index : index + 2]).max():
            found.append(node)
    return list(dict.fromkeys(found[::-1]))


def may_hide_zeros(lengths: Floats, values: Floats) -> list[int]:
    """The steps in which the function's curvature leaves room for two more zeros than its signs show.

    A parabola that sags by s below its chord is monotone if it changes by 4s. The factors allow for more.
    """
    changes = np.diff(values)
    curvatures = np.pad(np.abs(np.diff(changes / lengths)) / (lengths[:-1] + lengths[1:]), 1)
    sag = np.fmax(curvatures[:-1], curvatures[1:]) * lengths**2 / 4
    is_monotone = np.abs(changes) > 8 * sag
    is_far = (values[:-1] * values[1:] > 0) & (np.minimum(np.abs(values[:-1]), np.abs(values[1:])) > 3 * sag)
    return np.flatnonzero(~is_monotone & ~is_far & (sag > 0) & np.isfinite(changes)).tolist()
