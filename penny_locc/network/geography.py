"""Where the nodes of a graph are, and how long its edges are."""

import math
import re
from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np

from penny_locc.errors import InputError
from penny_locc.network.topology import Attributes, Edge, by_normal_key
from penny_locc.reading.documents import DECIMAL
from penny_locc.reading.fields import as_number
from penny_locc.reading.messages import place, shown

EARTH_RADIUS = 6371.0088  # km, the mean
_LATITUDE_KEYS = ("latitude", "lat")
_LONGITUDE_KEYS = ("longitude", "lon", "lng", "long")
COORDINATE_KEYS = (*_LATITUDE_KEYS, *_LONGITUDE_KEYS)
DISTANCE_KEYS = ("length_km", "distance_km", "dist_km", "distance", "dist")
_PAIR_AS_TEXT = re.compile(rf"[\s(\[]*([+-]?{DECIMAL})\s*,\s*([+-]?{DECIMAL})[\s)\]]*")
_METRES_PER_KM = (500, 20_000)  # of fibre for each km of great circle, with rough coordinates and detours

Point = tuple[float, float]


class Geography:
    """Lengths are given in the unit of the graph's `length`s, of which `units_per_km` make a km."""

    def __init__(self, nodes: Sequence[tuple[str, Attributes]], units_per_km: int) -> None:
        self._units_per_km = units_per_km
        self._nodes = {node: by_normal_key(attributes) for node, attributes in nodes}

    def positions(self) -> dict[str, Point]:
        """For pictures: on a map if any node has a latitude and a longitude, and otherwise as drawn."""
        on_earth = {node: point for node in self._nodes if (point := self._on_earth(node))}
        if not on_earth:
            return {node: point for node in self._nodes if (point := _drawn(self._nodes[node]))}
        squeeze = math.cos(math.radians(math.fsum(north for _, north in on_earth.values()) / len(on_earth)))
        return {node: (east * squeeze, north) for node, (east, north) in on_earth.items()}

    def likely_length(self, edge: Edge) -> tuple[float, str] | None:
        """What the edge's distance or its ends' latitudes and longitudes give, and which of them."""
        attributes = by_normal_key(edge.attributes)
        for key in DISTANCE_KEYS:
            if key in attributes:
                length = _number(attributes[key])
                return None if length is None or length < 0 else (self._in_unit(length, key), key)
        km = _great_circle([self._on_earth(end) for end in edge.ends])
        return None if km is None else (km * self._units_per_km, "coordinates")

    def length_from(self, source: str, edge: Edge, where: str) -> float | None:
        """From a source that the user named. Only then is `pos` taken as (longitude, latitude)."""
        if source == "coordinates":
            km = _great_circle([self._on_earth(end) or self._pos_on_earth(end) for end in edge.ends])
            return None if km is None else km * self._units_per_km
        attributes = by_normal_key(edge.attributes)
        if source not in attributes:
            return None
        if (length := _number(attributes[source])) is None or length < 0:
            raise InputError(
                f"{place(where, source)}: found {shown(attributes[source])}. Give a length in km."
            )
        return self._in_unit(length, source)

    def _in_unit(self, length: float, key: str) -> float:
        return length * self._units_per_km if key.endswith("_km") else length

    def look_like_metres(self, edges: Sequence[Edge]) -> bool:
        """Whether the typical `length` is about a thousand times the km between its ends."""
        ratios = []
        for edge in edges:
            length = _number(by_normal_key(edge.attributes).get("length"))
            km = _great_circle([self._perhaps_on_earth(end) for end in edge.ends]) if length else None
            if length and km:
                ratios.append(length / km)
        return bool(ratios) and _METRES_PER_KM[0] < median(ratios) < _METRES_PER_KM[1]

    def _perhaps_on_earth(self, node: str) -> Point | None:
        """OSMnx keeps the longitude and latitude as `x` and `y`."""
        return self._on_earth(node) or _if_on_earth(_drawn(self._nodes.get(node, {})))

    def _on_earth(self, node: str) -> Point | None:
        attributes = self._nodes.get(node, {})
        east = [attributes[key] for key in _LONGITUDE_KEYS if key in attributes]
        north = [attributes[key] for key in _LATITUDE_KEYS if key in attributes]
        return _if_on_earth(_point(east[:1] + north[:1]))

    def _pos_on_earth(self, node: str) -> Point | None:
        return _if_on_earth(_point(self._nodes.get(node, {}).get("pos")))


def _great_circle(ends: Sequence[Point | None]) -> float | None:
    if len(ends) != 2 or ends[0] is None or ends[1] is None:
        return None
    east, north, other_east, other_north = map(math.radians, (*ends[0], *ends[1]))
    haversine = (
        math.sin((north - other_north) / 2) ** 2
        + math.cos(north) * math.cos(other_north) * math.sin((east - other_east) / 2) ** 2
    )
    return 2 * EARTH_RADIUS * math.asin(math.sqrt(min(haversine, 1)))


def _if_on_earth(point: Point | None) -> Point | None:
    return point if point and abs(point[0]) <= 360 and abs(point[1]) <= 90 else None


def _drawn(node: Attributes) -> Point | None:
    graphics = node.get("graphics")
    if isinstance(graphics, Mapping) and (point := _point((graphics.get("x"), graphics.get("y")))):
        return point[0], 0.0 - point[1]  # on a screen, y grows downwards
    return _point(node.get("position")) or _point(node.get("pos")) or _point((node.get("x"), node.get("y")))


def _point(value: object) -> Point | None:
    if isinstance(value, str) and (match := _PAIR_AS_TEXT.fullmatch(value)):
        value = match.groups()
    elif isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple) or len(value) != 2:
        return None
    x, y = map(_number, value)
    return None if x is None or y is None else (x, y)


def _number(value: object) -> float | None:
    try:
        return as_number(value)
    except ValueError:
        return None
