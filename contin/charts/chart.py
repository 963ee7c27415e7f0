"""The stability chart of an equilibrium in two parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from contin import progress
from contin.arrays import Bools, Floats, Ints
from contin.charts.coexistence import Coexistence
from contin.charts.collection import Collection
from contin.charts.probes import ABSENT, INSET, NEGATIVE_SADDLE, Probes
from contin.charts.regions import Partition, Region, meaning, region_of
from contin.charts.search import FINEST_FOR_ROOTS, Findings, Search
from contin.continuation.problem import StepControl
from contin.curves.follow import Box, checked_space
from contin.curves.points import CodimensionTwoPoint, point_columns
from contin.curves.problem import MAX_STEPS
from contin.curves.result import NUMBERS, PIECES, BifurcationCurve
from contin.equilibria.carry import reach
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.space import ParameterSpace
from contin.errors import ConvergenceError, InputError, finite_number, unknown_name, warn
from contin.model.kinds import check_kinds, checks_kinds
from contin.model.model import internals
from contin.orbits.curves.result import OrbitCurve
from contin.orbits.homoclinic.result import HomoclinicCurve
from contin.results.base import Columns, Result
from contin.results.tables import Table, around
from contin.roots.polishing import CANCELLATION

# A point that is asked about is told from a fold down to this part of the box: nearly to rounding.
_BESIDE_FOLD = 1e-13
_CURVES_LISTED = 12
# A root has lost digits if its error passes the first share of its size. Past the second share of its
# distance from the axis, that moves the curves by more than they can be told apart.
_LOST_DIGITS, _BLURRED = 1e-10, 1e-3
_CAVEAT = (
    "Orbits were followed from the codimension-two points and the border of the stable region. Those that "
    "are not connected to these may be missing."
)
_SHARES = {
    "stable": "stable in",
    "unstable": "unstable in",
    "marginal": "marginal in",
    "negative": "with a negative state in",
    "absent": "does not exist in",
    "unknown": "of unknown stability in",
}


@dataclass(frozen=True, eq=False, repr=False)
class StabilityChart(Result):
    """Where in a box of two parameters an equilibrium is stable.

    Attributes
    ----------
    curves
        The Hopf, fold and branch-point curves. `to_csv` gives their points.
    special_points
        Their codimension-two points, each once.
    regions
        The parts into which the box is cut, largest first.
    checks
        The number of direct root counts that the regions were checked against.
    doubts
        Empty unless that check failed, a curve stopped early or a limit was reached.
    orbit_curves, homoclinic_curves, coexistence
        With `orbits=True`: the curves of folds, period doublings and torus points of orbits; those of
        homoclinic orbits; and the parts of the stable region in which a stable orbit is known to exist too.
    orbit_doubts
        Empty unless one of those curves stopped early or could not be started.
    """

    equilibrium: Equilibrium
    box: dict[str, tuple[float, float]]
    curves: tuple[BifurcationCurve, ...]
    special_points: tuple[CodimensionTwoPoint, ...]
    regions: tuple[Region, ...]
    checks: int
    doubts: tuple[str, ...]
    _known: Floats  # points at which the equilibrium was reached, to carry it on from
    _partition: Partition
    _labels: Ints  # of the faces
    _bounding: tuple[Bools, ...]  # for each step of each curve, whether it borders a stable region
    # Places in the unit square beside which an island may be too thin to have been found.
    _unresolved: Floats = field(default_factory=lambda: np.empty((0, 2)))
    has_orbits: bool = False
    orbit_curves: tuple[OrbitCurve, ...] = ()
    coexistence: tuple[Coexistence, ...] = ()
    orbit_doubts: tuple[str, ...] = ()
    homoclinic_curves: tuple[HomoclinicCurve, ...] = ()

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.box)

    @property
    def verified(self) -> bool:
        """Whether every curve is whole and every direct count agrees with its region."""
        return not self.doubts

    def unstable_count(self, /, **point: float) -> int:
        """The number of roots right of the imaginary axis at a point: `chart.unstable_count(tau1=1, tau2=4)`.

        It is its region's; beside a curve or edge, where roots move too fast to be followed, or if the chart
        has doubts, it is counted afresh.
        A point where the equilibrium does not exist is an error; `status` tells those, and negative states.
        """
        status, count = self._meaning(point)
        if status == "absent":
            raise self._absent(point)
        if count is None:
            raise ConvergenceError(f"The roots could not be counted at {point}. See characteristic_roots.")
        return count

    def status(self, /, **point: float) -> str:
        """At a point: stable, unstable, marginal, negative, absent or unknown, as for a `Region`."""
        return self._meaning(point)[0]

    def coexists(self, /, **point: float) -> bool:
        """Whether a stable orbit is known beside the stable equilibrium. False does not rule one out."""
        if not self.has_orbits:
            raise InputError("This chart has not looked for orbits. Make it with orbits=True.")
        values = self._values(point)
        return any(part._holds(values[0]) for part in self.coexistence)

    def equilibrium_at(self, /, **point: float) -> Equilibrium:
        """The equilibrium that the chart describes, at a point of the box."""
        found = self._reach(self._values(point))[0]
        if np.isnan(found).any():
            raise self._absent(point)
        return self._space.equilibrium(found)

    @cached_property
    def _space(self) -> ParameterSpace:
        return ParameterSpace(self.equilibrium, self.box)

    def _absent(self, point: dict[str, float]) -> InputError:
        return InputError(
            f"The equilibrium does not exist at {point}: it ends at a fold, or leaves the model's domain, on "
            "the way there. Test points with status, or use find_equilibria to see which others exist."
        )

    def _values(self, point: dict[str, float]) -> Floats:
        for name in point:
            if name not in self.box:
                raise unknown_name("parameter of the chart", name, self.box)
        if len(point) != 2:
            raise InputError(f"Give both {' and '.join(self.box)} by name.")
        values = [finite_number(point[name], name) for name in self.box]
        for (name, (low, high)), value in zip(self.box.items(), values, strict=True):
            slack = 1e-12 * (high - low)  # an end that the caller computed may be off by rounding
            if not low - slack <= value <= high + slack:
                raise InputError(
                    f"{name} = {value:.10g} is outside the chart, which covers ({low:g}, {high:g}). Make a "
                    "chart of a larger box, or use characteristic_roots."
                )
        return np.array([values]).clip(self._space.low, self._space.high)

    def _reach(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return reach(self._space, values, self._known, _BESIDE_FOLD)[0]

    def _meaning(self, point: dict[str, float]) -> tuple[str, int | None]:
        values = self._values(point)
        place = (values - self._space.low) / self._space.width
        face = self._partition.locate(place)[0]
        is_probed = np.abs(place - 0.5).max() < 0.5 - INSET
        is_probed &= (np.linalg.norm(self._unresolved - place, axis=1) > FINEST_FOR_ROOTS).all()
        is_counted = face >= 0 and self._labels[face] // 2 not in (ABSENT, NEGATIVE_SADDLE)
        if self.verified and is_probed and is_counted and self._partition.are_clear(place)[0]:
            return meaning(self._labels[face])
        return self._counted(values)

    def _counted(self, values: Floats) -> tuple[str, int | None]:
        with np.errstate(all="ignore"):
            return meaning(Probes.at(self._space, self._reach(values), skip_saddles=False).labels[0])

    def _title(self) -> str:
        ranges = " and ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in self.box.items())
        areas = {
            status: sum(part.area for part in self.regions if part.status == status) for status in _SHARES
        }
        shares = ", ".join(f"{_SHARES[status]} {100 * area:.3g}%" for status, area in areas.items() if area)
        return f"Stability chart of the equilibrium for {ranges}: {shares}"

    def _columns(self) -> Columns:
        def stacked(parts: list[Any]) -> Any:
            return np.concatenate(parts) if parts else np.empty(0)

        names, states = tuple(self.box), self.equilibrium.model.states
        tables: list[dict[str, Any]] = [
            {"kind": curve.kind, "own": {name: curve[name] for name in names + states}}
            | {name: getattr(curve, name) for name in NUMBERS}
            for curve in self.curves
        ] + [*map(_orbit_table, self.orbit_curves), *map(_homoclinic_table, self.homoclinic_curves)]
        lengths = [len(table["omega"]) for table in tables]
        kinds = np.array([table["kind"] for table in tables])
        return around(
            {"curve": np.arange(len(tables)).repeat(lengths), "kind": kinds.repeat(lengths)},
            {name: stacked([table["own"][name] for table in tables]) for name in names + states},
            {name: stacked([table[name] for table in tables]) for name in NUMBERS},
        )

    def _shown(self) -> Table:
        return Table(point_columns(self.special_points, self.parameters))

    def _notes(self) -> list[str]:
        notes = [f"{number}: {curve._title()}" for number, curve in enumerate(self.curves[:_CURVES_LISTED])]
        if len(self.curves) > _CURVES_LISTED:
            notes.append(f"... {len(self.curves)} curves in all")
        if self._partition.rough:
            notes.append("A border that is no bifurcation curve is drawn to about 0.4% of the box.")
        if any(point.kind == "cusp" for point in self.special_points):
            notes.append(
                "Beside a cusp several equilibria coexist. See equilibrium_at for the one described."
            )
        bordering = [point for point in self.special_points if not point.other_unstable]
        notes += [f"{point._title()}. {point.meaning}" for point in bordering[:_CURVES_LISTED]]
        passed = f"Checked: {self.checks} direct counts agree with their {len(self.regions)} regions."
        return [
            *(notes or ["No bifurcation curve crosses the box."]),
            *(self.doubts or [passed]),
            *self._orbit_notes(),
        ]

    def _orbit_notes(self) -> list[str]:
        notes = []
        for number, curve in enumerate(self.orbit_curves, len(self.curves)):
            notes += [
                f"{number}: {curve._title()}",
                *(f"   {point._title()}" for point in curve.special_points),
            ]
        first = len(self.curves) + len(self.orbit_curves)
        notes += [f"{number}: {curve._title()}" for number, curve in enumerate(self.homoclinic_curves, first)]
        notes += [part._title() for part in self.coexistence[:_CURVES_LISTED]]
        if not self.coexistence:
            notes.append("No stable orbit was found to coexist with the stable equilibrium.")
        return [*notes, *self.orbit_doubts, _CAVEAT] if self.has_orbits else []

    def _details(self) -> dict[str, Any]:
        names = ("box", "equilibrium", "curves", "special_points", "regions", "verified", "checks", "doubts")
        more = ("orbit_curves", "homoclinic_curves", "coexistence", "orbit_doubts") if self.has_orbits else ()
        return {name: getattr(self, name) for name in (*names, *more)}


def _orbit_table(curve: OrbitCurve) -> dict[str, Any]:
    """In the columns of the other curves: the states are the orbits' means."""
    means = {name: [orbit.mean[name] for orbit in curve.orbits] for name in curve.model.states}
    empty = {"l1": np.full(len(curve), np.nan), "criticality": np.full(len(curve), "")}
    numbers = {"omega": 2 * np.pi / curve.period, "other_unstable": curve.other_unstable}
    return {"kind": f"orbit_{curve.kind}", "own": curve.values | means, **empty, **numbers}


def _homoclinic_table(curve: HomoclinicCurve) -> dict[str, Any]:
    """The states are the saddles'."""
    saddles = {name: [orbit.saddle[name] for orbit in curve.orbits] for name in curve.model.states}
    empty = {name: np.full(len(curve), "" if name == "criticality" else np.nan) for name in NUMBERS}
    return {"kind": "homoclinic", "own": curve.values | saddles, **empty}


@checks_kinds
def stability_chart(
    equilibrium: Equilibrium, box: Box, *, max_steps: int = MAX_STEPS, orbits: bool = False
) -> StabilityChart:
    """Every Hopf, fold and branch-point curve of an equilibrium in a box, and the regions between them.

    The equilibrium is followed across the box from where it was found, through branch points and up to folds.
    The regions are checked against direct root counts; a chart that fails the check says so, and warns.

    Parameters
    ----------
    equilibrium
        From `find_equilibrium`. Its parameter values need not lie in the box.
    box
        The ranges of any two parameters, such as {"tau1": (0, 8), "tau2": (0, 8)}.
    max_steps
        The most steps to take each way along any one curve.
    orbits
        Also follow the bifurcations of periodic orbits, and find where a stable orbit coexists with the
        stable equilibrium. This takes seconds for each curve.
    """
    space = checked_space(equilibrium, box)
    StepControl(max_steps=max_steps)  # checks it
    if orbits:
        check_kinds(internals(equilibrium.model)[0].kinds, "continue_orbit_bifurcation")
    with np.errstate(all="ignore"):
        found = Search(space, Collection(space, max_steps)).run()
    chart = StabilityChart(**chart_fields(equilibrium, space, found))
    return _with_orbits(chart, max_steps) if orbits else chart


@progress.working("Following the orbits of a chart")
def _with_orbits(chart: StabilityChart, max_steps: int) -> StabilityChart:
    from contin.charts.orbit_search import OrbitSearch  # other charts need not wait for its imports

    search = OrbitSearch(chart._space, max_steps)
    stable = shapely.union_all(
        [
            face
            for face, label in zip(chart._partition.faces, chart._labels, strict=True)
            if meaning(label)[0] == "stable"
        ]
    )
    with np.errstate(all="ignore"):
        coexistence = search.run(chart.curves, chart._bounding, chart.special_points, stable)
    if doubts := tuple(dict.fromkeys(search.doubts)):
        warn(" ".join(doubts[:3]))
    return replace(
        chart,
        has_orbits=True,
        orbit_curves=tuple(search.curves),
        homoclinic_curves=tuple(search.homoclinics),
        coexistence=tuple(coexistence),
        orbit_doubts=doubts,
    )


def chart_fields(equilibrium: Equilibrium, space: ParameterSpace, found: Findings) -> dict[str, Any]:
    """It warns of any doubts."""
    curves = tuple(found.collection.curves)
    doubts = tuple(dict.fromkeys([*found.doubts, *(doubt for curve in curves for doubt in curve.doubts)]))
    if _is_blurred(found.probes):
        doubts = (f"Rounding blurs the roots too much for a chart of this box. {CANCELLATION}", *doubts)
    if doubts:
        warn(" ".join(doubts[:3]))
    regions = [region_of(space, *part) for part in zip(found.partition.faces, found.labels, strict=True)]
    return {
        "equilibrium": equilibrium,
        "box": dict(space.box),
        "curves": curves,
        "special_points": tuple(found.collection.special_points()),
        "regions": tuple(sorted(regions, key=lambda region: -region.area)),
        "checks": found.checks,
        "doubts": doubts,
        "_known": found.probes.existing,
        "_partition": found.partition,
        "_labels": found.labels,
        "_bounding": tuple(_borders_stable(curve, space, found) for curve in curves),
        "_unresolved": found.unresolved,
    }


def _is_blurred(probes: Probes) -> bool:
    """Whether that holds of the root nearest to the axis at most probes. Beside a curve it may anyway."""
    roots, errors = probes.spectra.roots, probes.spectra.errors
    distances = np.where(np.isfinite(roots) & (roots != 0), np.abs(roots.real), np.inf)
    if not len(rows := np.flatnonzero((distances < np.inf).any(axis=1))):
        return False
    nearest = rows, distances[rows].argmin(axis=1)
    allowed = np.maximum(_LOST_DIGITS * np.abs(roots[nearest]), _BLURRED * distances[nearest])
    return bool(np.mean(errors[nearest] > allowed) > 0.5)


def _borders_stable(curve: BifurcationCurve, space: ParameterSpace, found: Findings) -> Bools:
    """Not every step with no other unstable root does: beside a cusp it may be another equilibrium's."""
    pieces = ((curve._outline - space.low) / space.width)[:-1].reshape(len(curve) - 1, -1, 2)
    first, second = pieces[:, PIECES // 2], pieces[:, PIECES // 2 + 1]
    middles, across = (first + second) / 2, 0.01 * (second - first)[:, ::-1] * [1, -1]
    is_stable = np.append(found.labels // 2 == 0, False)
    left, right = (is_stable[found.partition.locate(middles + side * across)] for side in (1, -1))
    return np.asarray(left != right)
