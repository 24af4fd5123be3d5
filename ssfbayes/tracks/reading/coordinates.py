"""Which columns hold the position, in what CRS, and which fixes failed."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from ssfbayes.crs import WGS84, crs_name, earth_crs, to_degrees
from ssfbayes.errors import InputError, listing
from ssfbayes.tables import Table, cells
from ssfbayes.tables.table import GEOMETRY
from ssfbayes.tracks.headers import EASTING, LATITUDE, LONGITUDE, NORTHING, POSITION, vocabulary, words

_NOT_POSITION = vocabulary(
    "ecef acc accel acceleration mag magnetic gyro act activity error err sd se var std accuracy speed "
    "velocity tilt axis delta diff deploy release capture home"
)
_ANGLE = re.compile(
    r"([NSEW])?\s*([-+])?(\d{1,3}(?:\.\d+)?)\s*(?:[°º:d ]\s*(?:(\d\d?(?:\.\d+)?)\s*"
    r"(?:['′’:m ]\s*(?:(\d\d?(?:\.\d+)?)\s*(?:\"|″|”|'')?)?)?)?)?\s*([NSEW])?"
)
_POINT = r"(?i)POINT\s*Z?\s*\(\s*(\S+)\s+([^\s)]+)"
_NO_FIX = (-9999, -99999, -999, 9999, 99999, 999999, -999999, 9999999)
_LARGEST_READING = 2**16  # of an accelerometer or an activity sensor


class _Axis(NamedTuple):
    """What a column's name says of a coordinate."""

    number: int  # 0 for x or longitude, 1 for y or latitude
    in_degrees: bool
    rest: tuple[str, ...]  # the name's other words


@dataclass
class Positions:
    columns: tuple[str, str]
    x: np.ndarray
    y: np.ndarray
    crs: CRS | None = None

    @property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.x) & ~np.isnan(self.y) & ((self.x != 0) | (self.y != 0))

    @property
    def in_degrees(self) -> bool:
        """Are most values within the range of longitude and latitude?"""
        fits = (np.abs(self.x) <= 360) & (np.abs(self.y) <= 90)
        return bool(fits[self.present].sum() >= self.present.sum() / 2)

    def extent(self) -> str:
        axes = zip(self.columns, (self.x[self.present], self.y[self.present]), strict=True)
        return ", ".join(f"{name!r} {values.min():.8g} to {values.max():.8g}" for name, values in axes)


def find_positions(table: Table, x: str | None, y: str | None, crs: CRS | None, plane: bool) -> Positions:
    """The coordinates, with the CRS that the user, the file or the columns' names give."""
    if x is not None and y is not None:
        found = _read(table, (table.column(x, "x"), table.column(y, "y")))
        if found.columns[0] == found.columns[1]:
            raise InputError(f"x= and y= both name {x!r}. Give two different columns.")
    elif x is not None or y is not None:
        raise InputError("Pass both x= and y=, or neither.")
    else:
        found = _choose(table, crs)
    if not found.present.any():
        raise InputError(
            f"No row of {table.name} has a position in {listing(found.columns)}. Check x= and y=."
        )
    if not plane:
        found.crs = _settle_crs(table, found, crs)
    return found


def _axis(name: str) -> _Axis | None:
    every = words(name)
    if every in (("utme",), ("utmn",)):
        every = ("utm", every[0][-1])
    letters = set(every) <= POSITION | {"e", "n"} | {word for word in every if word.isdigit()}
    for axis, degrees, names in (
        (0, True, LONGITUDE),
        (1, True, LATITUDE),
        (0, False, EASTING | ({"e"} if letters else set())),
        (1, False, NORTHING | ({"n"} if letters else set())),
    ):
        if names & set(every):
            hints = names | ({"e", "w", "n", "s", "x", "y"} if degrees else set())
            return _Axis(axis, degrees, tuple(word for word in every if word not in hints))
    return None


def _named_degrees(columns: tuple[str, str]) -> bool:
    return all((axis := _axis(name)) and axis.in_degrees for name in columns)


def _choose(table: Table, crs: CRS | None) -> Positions:
    axes = {name: axis for name in table.frame.columns if (axis := _axis(name))}
    ys: dict[_Axis, list[str]] = {}
    for name, axis in axes.items():
        ys.setdefault(axis, []).append(name)
    pairs = [
        (x, y) for x, axis in axes.items() if axis.number == 0 and not _NOT_POSITION & set(axis.rest)
        for y in ys.get(axis._replace(number=1), [])
    ]  # fmt: skip
    # X goes with Y and easting with northing, where a table has both.
    pairs = [(x, y) for x, y in pairs if ("x" in words(x)) == ("y" in words(y))] or pairs
    found = [_read(table, pair, strict=False) for pair in pairs or _loose_pairs(table, axes)]
    if not found:
        raise InputError(
            f"Found no coordinates in {table.name}, whose columns are {listing(table.frame.columns)}. "
            "Name them with x= and y=."
        )
    for decoy in [option for option in found if _is_decoy(table, option, found)]:
        found = [option for option in found if option is not decoy]
        table.notes.append(
            f"{listing(decoy.columns)} do not follow the other coordinates, so are no position."
        )
    fullest = max(option.present.sum() for option in found)
    stated = crs or (earth_crs(table.crs) if table.crs else None)

    def merit(option: Positions) -> tuple[bool, ...]:
        axis = _axis(option.columns[0])
        rest = {word for word in axis.rest if not word.isdigit()} if axis else set()
        return (
            option.present.sum() >= 0.9 * fullest,
            option.columns == GEOMETRY and stated is not None,
            rest <= POSITION,
            stated is None or stated.is_geographic == option.in_degrees,
            _named_degrees(option.columns) == (stated is None or stated.is_geographic),
            "epsg" in rest,
            "gps" in rest,
        )

    best = max(map(merit, found))
    first, *tied = [option for option in found if merit(option) == best]
    for other in tied:
        if not np.allclose([first.x, first.y], [other.x, other.y], rtol=1e-7, equal_nan=True):
            raise InputError(
                f"{table.name} has several positions: {listing(first.columns)} and {listing(other.columns)}. "
                "Choose with x= and y=."
            )
    passed = [name for option in found if option is not first for name in option.columns]
    if passed:
        why = (
            "the most values" if any(not merit(option)[0] for option in found) else "the surest CRS and names"
        )
        table.notes.append(f"Passed over {listing(passed)} for the position with {why}.")
    return _read(table, first.columns) if any(cells.is_text(table.frame[c]) for c in first.columns) else first


def _is_decoy(table: Table, option: Positions, found: list[Positions]) -> bool:
    """Is this a plain X and Y that hold a sensor's readings, beside columns that are named as a position?"""

    def is_plain(pair: Positions) -> bool:
        return len(words(pair.columns[0])) == 1 and words(pair.columns[0])[0] == "x"

    named = [other for other in found if not is_plain(other)]
    if not named or not is_plain(option) or not option.present.any():
        return False
    points = np.column_stack([option.x, option.y])
    if np.median(np.abs(points[option.present])) > _LARGEST_READING:
        return False
    for other in named:
        # Over a study area, any two coordinate systems are nearly linear in each other.
        places = np.column_stack([other.x, other.y])
        both = option.present & other.present & np.isfinite(points + places).all(axis=1)
        if both.sum() > 4:
            own, theirs = points[both] - points[both].mean(axis=0), places[both] - places[both].mean(axis=0)
            residuals = own - theirs @ np.linalg.lstsq(theirs, own, rcond=None)[0]
            if (residuals**2).sum() < 0.05 * (own**2).sum():
                return False
    has_third_axis = any(words(name) == ("z",) for name in table.frame.columns)
    return has_third_axis or any(other.present.any() for other in named)


def _loose_pairs(table: Table, axes: dict[str, _Axis]) -> list[tuple[str, str]]:
    """Failing a matched pair: the only longitude and latitude, or points written as text."""
    xs, ys = (
        [
            name
            for name, (axis, degrees, rest) in axes.items()
            if axis == i and degrees and not _NOT_POSITION & set(rest)
        ]
        for i in (0, 1)
    )
    if len(xs) == len(ys) == 1:
        return [(xs[0], ys[0])]
    for name in table.frame.columns:
        if re.search(_POINT, " ".join(map(str, table.frame[name].dropna().iloc[:20]))):
            table.frame[list(GEOMETRY)] = table.frame.pop(name).astype(str).str.extract(_POINT)
            return [GEOMETRY]
    return []


def _read(table: Table, columns: tuple[str, str], strict: bool = True) -> Positions:
    x, y = (_coordinate(table, name, strict) for name in columns)
    if _named_degrees(columns):
        x, y = _signed(table, columns[0], x, "E", "W"), _signed(table, columns[1], y, "N", "S")
    return Positions(columns, x, y)


def _coordinate(table: Table, name: str, strict: bool) -> np.ndarray:
    """Numbers, or degrees, minutes and seconds. Words alone, such as `No fix`, are a failed fix."""
    values, unread = cells.numbers(table.frame[name], table.decimal)
    if not unread.any():
        return values
    codes, texts = cells.distinct(table.frame[name][unread])
    values[unread] = np.array([_angle(text) for text in texts])[codes]
    unread[unread] = np.isnan(values[unread]) & np.array([bool(re.search(r"\d", t)) for t in texts])[codes]
    if strict and unread.any():
        raise InputError(
            f"{table.cell(name, int(unread.argmax()))} is not a coordinate ({unread.sum():,} such cells). "
            "Correct or empty them, or check x=, y= and decimal=."
        )
    return values


def _angle(text: str) -> float:
    match = _ANGLE.fullmatch(text.replace(",", ".").replace("−", "-"))
    if not match:
        return np.nan
    before, sign, degrees, minutes, seconds, after = match.groups()
    if max(float(minutes or 0), float(seconds or 0)) > 60:
        return np.nan
    value = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -value if sign == "-" or (before or after) in ("S", "W") else value


def _signed(table: Table, name: str, values: np.ndarray, positive: str, negative: str) -> np.ndarray:
    """Some loggers put the hemisphere in a column of its own, or in the column's name."""
    if (values < 0).any():
        return values
    own = set(words(name))
    if own & {negative.lower(), {"W": "west", "S": "south"}[negative]} and positive.lower() not in own:
        table.notes.append(f"{name!r} counts degrees {negative}, so its sign was changed.")
        return -values
    position = list(table.frame.columns).index(name)
    for other in table.frame.columns[max(position - 1, 0) : position + 2]:
        hint = re.search(r"(?i)hemi|dir|ref|lat|lon|^(n\W?s|e\W?w)\b|^column_", other)
        if hint and cells.is_text(table.frame[other]):
            letters = table.labels(other)
            if negative in set(letters.unique()) and letters.dropna().isin([positive, negative]).all():
                table.notes.append(f"{name!r} takes its hemisphere from {other!r}.")
                return np.where(letters.isin([negative]), -values, values)
    return values


def _settle_crs(table: Table, found: Positions, given: CRS | None) -> CRS | None:
    degrees = _named_degrees(found.columns)
    code = re.search(r"epsg\W?_?(\d{4,6})", found.columns[0], re.IGNORECASE)
    own = table.crs if found.columns == GEOMETRY or not (degrees or GEOMETRY[0] in table.frame) else None
    stated = earth_crs(code[1]) if code else earth_crs(own) if own else None
    if given and stated and not given.equals(stated, ignore_axis_order=True):
        table.caution(
            f"{table.name} states {crs_name(stated)}, but crs= says that its coordinates are in "
            f"{crs_name(given)}, which was used. crs= does not reproject: leave it out if the file "
            "is right.",
            code="crs-overridden",
        )
    crs = given or stated or (WGS84 if degrees else None)
    where = f"The coordinates in {table.name} ({found.extent()})"
    if degrees and (_axis(found.columns[0]) or (0,))[0] == 1:
        raise InputError(f"{where} look swapped: x= takes the longitude, and y= the latitude.")
    if crs and crs.is_geographic and not found.in_degrees:
        swapped = Positions(found.columns, found.y, found.x).in_degrees
        remedy = (
            f"They look swapped: exchange the columns' names, as {found.columns[1]!r} cannot be a latitude."
            if swapped
            else "If they are projected, pass their crs=. If they are packed (DDMM.MMMM, or degrees times a "
            "power of ten), convert them to decimal degrees."
        )
        raise InputError(f"{where} are outside longitude -180 to 180, latitude -90 to 90. {remedy}")
    if crs and crs.is_projected and degrees and found.in_degrees:
        raise InputError(
            f"{where} are degrees, but {crs_name(crs)} is projected. crs= says what the coordinates "
            "are in: leave it out, and steps are projected to metres for you."
        )
    if not (crs and crs.is_geographic) and found.columns != GEOMETRY:
        _check_one_zone(table, found)
    if crs and not given:
        table.notes.append(
            f"The CRS is from {'the file' if own and not code else 'the names of the columns'}."
        )
    return crs


def _check_one_zone(table: Table, found: Positions) -> None:
    for name in table.frame.columns:
        every = set(words(name))
        if every == {"utm", "zone"} or (
            every == {"zone"} and {"utm", "easting"} & set(words(found.columns[0]))
        ):
            zones = table.labels(name)[found.present].dropna().unique()
            if len({re.sub(r"\D", "", zone) for zone in zones}) > 1:
                raise InputError(
                    f"The coordinates in {table.name} are in several UTM zones ({listing(zones)}). "
                    "Use longitude and latitude (x=, y=), or project them to one CRS first."
                )


def _impossible_longitudes(x: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Values beyond ±180 that are errors, not longitudes counted from 0 to 360 or across the date line."""
    beyond, within = usable & (np.abs(x) > 180) & (np.abs(x) <= 360), usable & (np.abs(x) <= 180)
    impossible = np.abs(x) > 360
    is_convention = beyond.sum() > within.sum() or (len(np.unique(x[beyond])) > 2 and (x[usable] >= 0).all())
    if beyond.any() and not is_convention:
        # A few such values are longitudes if they are near the others on the globe.
        known = np.unique(np.round(x[within]))
        degrees, rows = np.unique(np.round(x[beyond]), return_inverse=True)
        gaps = np.abs((degrees[:, None] - known + 180) % 360 - 180).min(axis=1)
        impossible[beyond] = gaps[rows] > 10
    return impossible


def failures(found: Positions) -> dict[str, np.ndarray]:
    """The rows that hold no real position, by reason."""
    x, y, crs = found.x, found.y, found.crs
    blank, origin = np.isnan(x) | np.isnan(y), (x == 0) & (y == 0)
    outside = ~np.isfinite(x) | ~np.isfinite(y) | ((x == y) & np.isin(x, _NO_FIX))
    if crs is not None and crs.is_geographic:
        outside |= np.abs(y) > 90
        outside |= _impossible_longitudes(x, found.present & ~outside)
    else:
        if crs is not None:
            longitude, latitude = to_degrees(x, y, crs)
            outside |= ~np.isfinite(longitude + latitude)
        good = found.present & ~outside
        if good.sum() < found.present.sum() / 2:
            raise InputError(
                f"The coordinates ({found.extent()}) are no place on Earth in {crs_name(crs)}. "
                "Check crs=, x= and y=."
            )
        if origin.any() and good.sum() > 1:
            # A simulated track may well pass through the origin of its plane.
            stride = np.quantile(np.hypot(np.diff(x[good]), np.diff(y[good])), 0.9)
            origin &= np.hypot(x[good], y[good]).min() > 5 * stride
    return {"no position": blank, "position 0, 0": origin, "position out of range": outside}
