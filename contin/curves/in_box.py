"""What the results of all curves in two parameters share: of equilibria, of orbits, and homoclinic."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from contin.arrays import Floats
from contin.curves.problem import CLOSED
from contin.errors import InputError, finite_number, unknown_name


class CurveInBox:
    if TYPE_CHECKING:  # fields, or properties, of the results

        @property
        def box(self) -> dict[str, tuple[float, float]]: ...
        @property
        def values(self) -> dict[str, Floats]: ...
        @property
        def endings(self) -> tuple[str, str]: ...
        @property
        def doubts(self) -> tuple[str, ...]: ...

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.box)

    @property
    def closed(self) -> bool:
        return self.endings[0] == CLOSED.reason

    @property
    def complete(self) -> bool:
        return not self.doubts

    def __len__(self) -> int:
        return len(self.values[self.parameters[0]])

    def __getitem__(self, name: str) -> Floats:
        if name not in self.box:
            raise unknown_name("parameter of the curve", name, self.box)
        return self.values[name]

    def _asked(self, value: Mapping[str, float], no_change: float) -> tuple[str, float, int, str]:
        """From the argument of `at`: the parameter, its value, its place, and the other parameter.

        One that strays by less than `no_change` of its range is constant.
        """
        if len(value) != 1:
            raise InputError(
                f"Give the value of one of {' and '.join(self.box)}, such as {self.parameters[0]}=1."
            )
        ((name, number),) = value.items()
        column, number = CurveInBox.__getitem__(self, name), finite_number(number, name)
        which = self.parameters.index(name)
        if np.abs(column - number).max() < no_change * np.ptp(self.box[name]):
            raise InputError(f"The whole curve has that value. Give one of {self.parameters[1 - which]}.")
        return name, number, which, self.parameters[1 - which]

    def _titled(self, name: str) -> str:
        first, last = np.array([*self.values.values()]).T[[0, -1]]
        span = "from ({:.10g}, {:.10g}) to ({:.10g}, {:.10g})".format(*first, *last)
        return f"{name} in ({', '.join(self.box)}), {'closed' if self.closed else span}: {len(self)} points"

    def _end_notes(self) -> list[str]:
        first, last = self.endings
        if first != last:
            return [f"At one end it {first}; at the other it {last}."]
        return [] if self.closed else [f"At both ends it {first}."]
