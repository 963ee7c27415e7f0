"""The classes whose fields have changed since they were pickled, and how each becomes today's."""

from collections.abc import Callable
from typing import Any

# Classes of that release that are no longer stored. They are read, if at all, by whatever held them.
PARTS = {
    *("System", "Chain", "LaggedParameter", "CharacteristicFormula", "Formula"),
    *("Node", "Step", "Plane", "Track", "End", "Vectors", "Partition"),
    *("HopfProblem", "FoldProblem", "BranchPointProblem", "StillBranchPointProblem"),
    *("Course", "Station", "Arc", "Cycle", "Family", "Mesh", "Floquet"),
}
CHANGED: dict[str, Callable[[Any], Any]] = {}
