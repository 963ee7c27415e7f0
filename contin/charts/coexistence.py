"""Where a stable orbit is known to coexist with the stable equilibrium. The box is the unit square here.

The curves cut the box into faces, and a stable orbit lasts across a face unless it is lost at a border that
was not found. So a face counts only if every stable orbit that was followed in it got from side to side.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from contin.arrays import Floats
from contin.charts.regions import Geometry, Partition, centre
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.space import ParameterSpace
from contin.orbits.orbit import Orbit
from contin.results.base import Columns, Result

# A stretch may miss a border or pass it by this length: several times the error of the curves' outlines.
_NEAR_BORDER = 5e-4
# In a face that is itself so thin, it must cover this part of the way across.
_MOST_OF_THE_WAY = 0.8
# Half the width below which a face is cut: about the outlines' error.
_NECK = 1e-4


class StableLine(NamedTuple):
    """Stable orbits along a line on which one parameter varies, and their `places` (N, 2)."""

    axis: int
    orbits: list[Orbit]
    places: Floats

    @property
    def line(self) -> Geometry:
        return shapely.linestrings([self.places.min(axis=0), self.places.max(axis=0)])


@dataclass(frozen=True, eq=False, repr=False)
class Coexistence(Result):
    """A part of a chart in which the equilibrium and a periodic orbit are both stable.

    Attributes
    ----------
    area, outline
        As for a `Region`. If the orbit is lost at a border that is no curve of the chart, such as a
        heteroclinic loop, the area is 0 and the outline holds the lines along which it was followed.
    values, orbit
        A point inside, by parameter name, and one of the stable orbits near it.
    negative_states
        The states that are positive at the equilibrium, and go below zero on some of these orbits.
    """

    area: float
    outline: tuple[Floats, ...]
    values: dict[str, float]
    orbit: Orbit
    negative_states: tuple[str, ...]

    def _holds(self, values: Floats) -> bool:
        return bool(
            self.area and shapely.intersects_xy(shapely.Polygon(self.outline[0], self.outline[1:]), *values)
        )

    def _title(self) -> str:
        where = ", ".join(f"{name} = {value:.6g}" for name, value in self.values.items())
        extent = (
            f"in {100 * self.area:.2g}% of the box" if self.area else "up to a border that was not traced"
        )
        sign = f" Some of these orbits take {', '.join(self.negative_states)} below zero." * bool(
            self.negative_states
        )
        return f"A stable orbit coexists with the stable equilibrium {extent}, as at {where}.{sign}"

    def _columns(self) -> Columns:
        return {"area": [self.area], "period": [self.orbit.period]}

    def _details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("area", "values", "outline", "negative_states")}


def positive_states(equilibrium: Equilibrium) -> list[str]:
    """Those in which an orbit below zero is worth a remark."""
    return [
        name for name, level in zip(equilibrium.model.states, equilibrium.state, strict=True) if level > 0
    ]


def stable_faces(outlines: list[Floats], stable: Geometry) -> list[Geometry]:
    """The faces between all these curves, as far as they lie where the equilibrium is stable."""
    faces = shapely.get_parts(shapely.intersection(Partition.cut_by(outlines).faces, stable))
    # Curves that touch leave a neck between their outlines, which would join two faces.
    cores = [(core, face) for face in faces for core in shapely.get_parts(face.buffer(-_NECK)) if core.area]
    parts = [shapely.get_parts(core.buffer(1.01 * _NECK) & face) for core, face in cores]
    return [max(pieces, key=lambda piece: piece.area) for pieces in parts]


def passages(face: Geometry, stretches: Sequence[StableLine]) -> Iterator[tuple[StableLine, Geometry, bool]]:
    """Each part of a stretch within the face, and whether it gets from side to side."""
    for stretch in stretches:
        ends = np.tile(stretch.places[0], (2, 1))
        ends[:, stretch.axis] = -1, 2
        for chord in shapely.get_parts(shapely.linestrings(ends) & face):
            part = chord & stretch.line.buffer(1e-9)
            is_across = chord.length - part.length < min(
                2 * _NEAR_BORDER, (1 - _MOST_OF_THE_WAY) * chord.length
            )
            if is_across or part.length > _NEAR_BORDER:
                yield stretch, part, is_across


def orbits_on(stretch: StableLine, part: Geometry) -> list[Orbit]:
    """Those that lie on this part of it, or else the nearest. The first is nearest to its middle."""
    points = shapely.points(stretch.places)
    order = np.argsort(shapely.distance(points, part.centroid))
    return [stretch.orbits[i] for i in order if i == order[0] or points[i].distance(part) < _NEAR_BORDER]


def coexistence_in(
    space: ParameterSpace, faces: list[Geometry], stretches: Sequence[StableLine]
) -> list[Coexistence]:
    """Largest first."""
    positive, found = positive_states(space.origin), []
    for face in faces:
        if not (crossed := sorted(passages(face, stretches), key=lambda each: -each[1].length)):
            continue
        orbits = [orbit for stretch, part, _ in crossed for orbit in orbits_on(stretch, part)]
        negative = tuple(name for name in positive if any(name in orbit.negative_states for orbit in orbits))
        if all(is_across for *_, is_across in crossed):
            area, lines, middle = face.area, shapely.get_rings(shapely.orient_polygons(face)), centre(face)[0]
        else:
            area, lines = 0.0, [part for _, part, _ in crossed]
            middle = shapely.get_coordinates(lines[0].centroid)[0]
        outline = tuple(space.values(shapely.get_coordinates(line)) for line in lines)
        values = dict(zip(space.names, space.values(middle).tolist(), strict=True))
        found.append(Coexistence(area, outline, values, orbits[0], negative))
    return sorted(found, key=lambda part: -part.area)
