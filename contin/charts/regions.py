"""The regions into which curves cut the box. All geometry is done with the box as the unit square."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import shapely
from scipy.spatial import KDTree

from contin.arrays import Bools, Floats, Ints
from contin.charts.probes import ABSENT, MARGINAL, NEGATIVE_SADDLE, UNKNOWN
from contin.equilibria.space import ParameterSpace
from contin.results.base import Columns, Result

Geometry: TypeAlias = Any

# Nearer than these to a curve, or to a border known only from probes, the sides are not told apart.
_NEAR_CURVE, _NEAR_ROUGH = 3e-4, 0.01
# Curves that touch leave slivers between their outlines, thinner than this.
_SLIVER = 5e-6
# A curve that ends this near another, or the edge, is joined to it.
_GAP = 1e-3
# Of the parts into which probes split a face, those of less area are left by their spacing.
_SPECK = 5e-5
_ALONG_BORDER = 0.06  # the spacing of probes there: half that of the first ones
_SQUARE = shapely.box(0, 0, 1, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Region(Result):
    """A part of the box in which the equilibrium has one number of unstable roots.

    Attributes
    ----------
    status
        stable, unstable, marginal (no root is right of the imaginary axis, but one is on it), negative (some
        state is below zero), absent (the equilibrium does not exist), or unknown (roots were not counted).
    unstable_count
        None where absent or unknown, and where a negative equilibrium is a saddle: no curve is sought there,
        and such a region includes any part in which it has run off to infinity.
    area
        As a fraction of the box.
    values
        A point well inside, by parameter name.
    outline
        Closed polygons (N, 2): the outer one anticlockwise, then any holes clockwise.
    """

    status: str
    unstable_count: int | None
    area: float
    values: dict[str, float]
    outline: tuple[Floats, ...]
    _clearance: float  # from `values` to the border

    def _title(self) -> str:
        return f"Region of {100 * self.area:.3g}% of the box: {self.status}"

    def _columns(self) -> Columns:
        return {"status": [self.status], "unstable_count": [self.unstable_count], "area": [self.area]}

    def _details(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("status", "unstable_count", "area", "values", "outline")
        }


def meaning(label: int) -> tuple[str, int | None]:
    """The status and count that a probe's label stands for."""
    count, is_negative = divmod(int(label), 2)
    if count == MARGINAL:
        return "negative" if is_negative else "marginal", 0
    if count < 0:
        return {NEGATIVE_SADDLE: "negative", ABSENT: "absent", UNKNOWN: "unknown"}[count], None
    return "negative" if is_negative else "unstable" if count else "stable", count


def region_of(space: ParameterSpace, face: Geometry, label: int) -> Region:
    face = shapely.orient_polygons(face)
    rings = tuple(space.values(shapely.get_coordinates(ring)) for ring in shapely.get_rings(face))
    middle, radius = centre(face)
    values = dict(zip(space.names, space.values(middle).tolist(), strict=True))
    return Region(*meaning(label), face.area, values, rings, radius)


def centre(face: Geometry) -> tuple[Floats, float]:
    """About the point of a face that is furthest from its border, and that distance."""
    radius = shapely.maximum_inscribed_circle(face, 0.3 * face.area / face.length)
    return shapely.get_coordinates(radius)[0], radius.length


def just_inside(face: Geometry) -> Floats:
    """Places all round a face, as near to its border as its sides can be told apart."""
    rings = shapely.get_rings(shapely.get_parts(face.buffer(-2 * _NEAR_CURVE)))
    points = [
        shapely.line_interpolate_point(ring, np.arange(0, ring.length, _ALONG_BORDER)) for ring in rings
    ]
    return np.vstack([np.empty((0, 2)), *map(shapely.get_coordinates, points)])


@dataclass(frozen=True, eq=False)
class Partition:
    """Faces, and the borders near which the face that holds a point is in doubt.

    A *rough* border is no curve. It splits a face where probes differ, and holds their places by label.
    """

    faces: tuple[Geometry, ...]
    lines: tuple[Geometry, ...]
    rough: tuple[tuple[Geometry, tuple[Floats, ...]], ...] = ()

    @classmethod
    def cut_by(cls, outlines: list[Floats]) -> "Partition":
        lines = [shapely.LineString(outline) for outline in outlines]
        noded = shapely.union_all([_SQUARE.exterior, *lines, *_bridges(lines)], grid_size=1e-10)
        faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
        kept = [face for face in faces if face.area > _SLIVER * face.length or _is_island(face, lines)]
        return cls(tuple(face for face in kept if _SQUARE.intersects(face.point_on_surface())), tuple(lines))

    def locate(self, places: Floats) -> Ints:
        """The face that holds each place (M, 2), or -1."""
        faces = np.full(len(places), -1)
        holders, held = shapely.STRtree(shapely.points(places)).query(self.faces, "intersects")
        faces[held] = holders
        return faces

    def are_clear(self, places: Floats) -> Bools:
        """Whether each place is far enough from every border for its face to be certain."""
        is_clear = ~self._are_near_rough(places)
        is_clear[self._lines.query(shapely.points(places), "dwithin", _NEAR_CURVE)[0]] = False
        return is_clear

    def _are_near_rough(self, places: Floats) -> Bools:
        """Whether each place is near a border that is known only from the probes."""
        is_near = np.zeros(len(places), dtype=bool)
        for face, trees in self._trees:
            nearest, second = np.sort([tree.query(places)[0] for tree in trees], axis=0)[:2]
            is_near |= shapely.intersects_xy(face, places) & (second < 2 * nearest + _NEAR_ROUGH)
        return is_near

    def labelled(self, places: Floats, labels: Ints, voters: Ints) -> tuple["Partition", Ints]:
        """With each face's label, from the probes that vote in it. Where they differ, the nearest decides."""
        faces, face_labels, rough = [], [], []
        for index, face in enumerate(self.faces):
            votes = labels[voters == index]
            if len(set(votes)) <= 1:
                faces.append(face)
                face_labels.append(votes[0] if len(votes) else 2 * UNKNOWN)
                continue
            sites = shapely.multipoints(places[voters == index])
            cells = shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=_SQUARE, ordered=True))
            for label in np.unique(votes):
                union = shapely.union_all(shapely.buffer(cells[votes == label], 1e-9, quad_segs=1))
                parts = shapely.get_parts(union & face)
                areas = shapely.area(parts)
                parts = parts[areas > min(_SPECK, 0.01 * face.area)]
                faces += list(parts)
                face_labels += [label] * len(parts)
            rough.append((face, tuple(places[voters == index][votes == label] for label in np.unique(votes))))
        return Partition(tuple(faces), self.lines, tuple(rough)), np.array(face_labels)

    @cached_property
    def _lines(self) -> Any:
        return shapely.STRtree(_in_pieces(list(self.lines)))

    @cached_property
    def _trees(self) -> list[tuple[Geometry, list[Any]]]:
        return [(face, [*map(KDTree, groups)]) for face, groups in self.rough]


def _is_island(face: Geometry, lines: list[Geometry]) -> bool:
    """A small closed curve has small steps, so its outline is good however small it is."""
    return any(line.is_closed and abs(shapely.Polygon(line).area / face.area - 1) < 0.01 for line in lines)


def _in_pieces(lines: list[Geometry], length: int = 16) -> list[Geometry]:
    """Short pieces, which a spatial index can tell apart."""
    vertices = [shapely.get_coordinates(line) for line in lines]
    return [
        shapely.linestrings(points[start : start + length + 1])
        for points in vertices
        for start in range(0, len(points) - 1, length)
    ]


def _bridges(lines: list[Geometry]) -> list[Geometry]:
    """Short lines from each end that stops inside the box to just beyond whatever it nearly touches."""
    bridges = []
    for line in lines:
        others = [_SQUARE.exterior, *(other for other in lines if other is not line)]
        for end in () if line.is_closed else shapely.get_point(line, [0, -1]):
            if _SQUARE.exterior.distance(end) == 0:
                continue
            for link in shapely.shortest_line(end, others):
                start, stop = shapely.get_coordinates(link)
                if 0 < link.length < _GAP:
                    bridges.append(shapely.linestrings([start, stop + (stop - start) * 1e-8 / link.length]))
    return bridges
