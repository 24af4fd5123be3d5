"""Ground distance to the nearest of some points, lines or polygons."""

import copy
import os
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyproj

from ssfbayes.crs import WGS84, Bounds, as_crs, extent, extent_text, move, stated_crs
from ssfbayes.errors import InputError, listing
from ssfbayes.habitat.sources import files
from ssfbayes.habitat.sources.grid import Points
from ssfbayes.habitat.sources.source import ReadOptions, Reporter, Source

_RADIUS = 6_371_008.8
_SUSPICIOUS = 300_000  # metres between every point and every feature
_BLOCK = 2**16  # pairs of a point and a vertex at a time


class Features(NamedTuple):
    """A path or geometries, and the layer to take from a file that has several."""

    source: object
    layer: str | None


class Distance(Source):
    def __init__(self, features: Features, options: ReadOptions) -> None:
        self.reporter = options.reporter
        try:
            import shapely

            geometries, stated = self._read(features)
        except ImportError as error:
            raise self.reporter.error(f"needs {error.name}: pip install 'ssfbayes[formats]'.") from error
        self.crs = options.crs_of(stated)
        given = len(geometries)
        geometries = geometries[~shapely.is_missing(geometries) & ~shapely.is_empty(geometries)]
        if not len(geometries):
            raise self.reporter.error("has no features to measure a distance to. Check the selection.")
        if len(geometries) < given:
            self.reporter.warn(
                f"has {given - len(geometries)} features with no geometry, which are left out.",
                code="empty-features",
            )
        self.geometries = geometries
        self.bounds: Bounds = tuple(shapely.total_bounds(geometries))
        self._shapes: dict[str | None, _Shapes] = {}

    def _read(self, features: Features) -> tuple[np.ndarray, pyproj.CRS | None]:
        import shapely

        source, layer = features
        if not files.is_path(source):
            found = getattr(source, "geometry", source)
            several = found if isinstance(found, Iterable) and not isinstance(found, dict) else [found]
            geometries = np.fromiter(several, dtype=object)
            if not shapely.is_valid_input(geometries).all():
                raise self.reporter.error(
                    f"cannot measure a distance to this {type(source).__name__}. Give the path of a vector "
                    "file, a GeoDataFrame, or shapely geometries."
                )
            return geometries, as_crs(getattr(found, "crs", None))
        import pyogrio.raw

        path = files.absolute(source)
        files.require(path)
        try:
            layers = [name for name, kind in pyogrio.list_layers(path) if kind is not None]
            if layer not in layers and (layer is not None or len(layers) != 1):
                choice = f"Choose among {listing(layers)} with layer=." if layers else "It has no geometry."
                raise self.reporter.error(f"cannot tell which features of '{path}' to use. {choice}")
            meta, _, wkb, _ = pyogrio.raw.read(path, layer=layer or layers[0], columns=[], force_2d=True)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise self.reporter.error(
                f"cannot read '{path}' ({error}). Give a GeoPackage, a shapefile or GeoJSON."
            ) from error
        parts = (path, os.path.splitext(path)[0] + ".prj") if path.endswith(".shp") else (path,)
        self.files = tuple(filter(os.path.isfile, parts))
        return shapely.from_wkb(wkb), stated_crs(meta["crs"] or "")

    def sample(self, points: Points) -> np.ndarray:
        crs = self.crs or points.default_crs
        key = None if crs is None else crs.srs
        if key not in self._shapes:
            self._shapes[key] = _Shapes(self.geometries, self.bounds, crs, self.reporter)
        shapes = self._shapes[key]
        places = _places(*points.coordinates(crs and WGS84), on_globe=crs is not None)
        known = np.isfinite(places).all(axis=1)
        inside = known & shapes.cover(points)
        values = np.where(inside, 0.0, np.nan)
        chord = shapes.distance(places[known & ~inside])
        arc = chord if crs is None else 2 * _RADIUS * np.arcsin(np.minimum(chord / (2 * _RADIUS), 1))
        values[known & ~inside] = arc
        if known.any() and values[known].min() > _SUSPICIOUS:
            self.reporter.warn(
                f"has its nearest feature {values[known].min() / 1000:,.0f} km from the points. The features "
                f"cover {extent_text(self.bounds, crs)}, and the points "
                f"{extent_text(extent(*points.coordinates(points.crs)), points.crs)}. Check each CRS.",
                code="features-far-away",
                once=True,
            )
        return values

    def describe(self) -> str:
        origin = f" of {os.path.basename(self.files[0])}" if self.files else ""
        return f"metres to the nearest of {len(self.geometries):,} features{origin}"


def _places(x: np.ndarray, y: np.ndarray, on_globe: bool) -> np.ndarray:
    """Earth-centred metres from degrees: no projection distorts them, and no meridian cuts them."""
    if not on_globe:
        return np.column_stack([x, y])
    with np.errstate(invalid="ignore"):
        lon, lat = np.radians(x), np.radians(np.where(np.abs(y) <= 90, y, np.nan))
        squared = 0.00669437999014  # WGS 84's eccentricity
        normal = 6_378_137.0 / np.sqrt(1 - squared * np.sin(lat) ** 2)
        ring = normal * np.cos(lat)
        return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), normal * (1 - squared) * np.sin(lat)])


class _Shapes:
    """Features as short straight pieces, found through a tree of their vertices."""

    def __init__(
        self, geometries: np.ndarray, bounds: Bounds, crs: pyproj.CRS | None, reporter: Reporter
    ) -> None:
        import shapely
        from scipy.spatial import KDTree

        self.crs, self.bounds = crs, bounds
        while (shapely.get_type_id(geometries) >= shapely.GeometryType.MULTIPOINT).any():
            geometries = shapely.get_parts(geometries)
        is_area = shapely.get_type_id(geometries) == shapely.GeometryType.POLYGON
        self.areas = geometries[is_area]
        lines = np.concatenate([geometries[~is_area], shapely.get_rings(self.areas)])
        corners = shapely.get_coordinates(lines)
        if not np.isfinite(self._places(corners)).all():
            raise InputError(
                f"The features of layer {reporter.name!r} cover {extent_text(bounds, crs)}, which is not "
                "on the Earth. Give their real CRS with Layer.distance_to(features, crs=...)."
            )
        has_length = shapely.length(lines) > 0
        if has_length.any():
            # Even pieces keep the search short; short ones follow the Earth's curve.
            total = shapely.length(lines).sum()
            piece = min(total / len(corners), self._units(250)) if crs else total / max(len(corners), 1000)
            lines[has_length] = shapely.segmentize(lines[has_length], max(piece, total / 2e6))
        corners, line = shapely.get_coordinates(lines, return_index=True)
        self.vertices = self._places(corners)
        # The piece that leaves each vertex. None leaves the last of a line, so index -1 is harmless.
        self.pieces = np.zeros_like(self.vertices)
        self.pieces[:-1] = np.diff(self.vertices, axis=0) * (np.diff(line) == 0)[:, None]
        self.squares = np.einsum("ij,ij->i", self.pieces, self.pieces)
        self.tree = KDTree(self.vertices, leafsize=32, compact_nodes=False, balanced_tree=False)

    def _units(self, metres: float) -> float:
        assert self.crs is not None
        return (
            metres / self.crs.axis_info[0].unit_conversion_factor / (_RADIUS if self.crs.is_geographic else 1)
        )

    def _places(self, corners: np.ndarray) -> np.ndarray:
        return _places(*move(corners[:, 0], corners[:, 1], self.crs, WGS84), on_globe=self.crs is not None)

    def cover(self, points: Points) -> np.ndarray:
        """Whether each point lies in a polygon."""
        import shapely

        inside = np.zeros(points.size, bool)
        if len(self.areas):
            x, y = points.coordinates(self.crs)
            if self.crs is not None and self.crs.is_geographic:
                with np.errstate(invalid="ignore"):
                    x = x - 360 * np.floor((x - self.bounds[0]) / 360)
            order = np.argsort(x)
            boxes = shapely.bounds(self.areas)
            starts, stops = np.searchsorted(x[order], boxes[:, [0, 2]]).T
            heights = y[order]
            for area, box, start, stop in zip(self.areas, boxes, starts, stops, strict=True):
                near = order[start:stop][(heights[start:stop] >= box[1]) & (heights[start:stop] <= box[3])]
                if len(near):
                    # On a copy: the test indexes the polygon in place, which threads must not share.
                    inside[near] |= shapely.contains_xy(copy.copy(area), x[near], y[near])
        return inside

    def distance(self, places: np.ndarray) -> np.ndarray:
        """Exact: more vertices are tried until no piece farther off could be nearer."""
        best = np.empty(len(places))
        unsettled, count = np.arange(len(places)), 3
        while len(unsettled):
            count = min(count, len(self.vertices))
            blocks = np.array_split(unsettled, min(len(unsettled), len(unsettled) * count // _BLOCK + 1))
            unsure = []
            for block in blocks:
                reach, nearest = self.tree.query(places[block], k=list(range(1, count + 1)))
                best[block] = self._squared(places[block], np.hstack([nearest, nearest - 1]))
                unsure.append(block[reach[:, -1] ** 2 < (best[block] + self.squares.max() / 4) * (1 - 1e-12)])
            if count == len(self.vertices):
                break
            unsettled, count = np.concatenate(unsure), count * 4
        return np.sqrt(best)

    def _squared(self, places: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        offset, along = places[:, None] - self.vertices[pieces], self.pieces[pieces]
        share = np.einsum("ijk,ijk->ij", offset, along) / np.maximum(self.squares[pieces], 1e-30)
        offset -= np.clip(share, 0, 1)[..., None] * along
        return np.einsum("ijk,ijk->ij", offset, offset).min(axis=1)
