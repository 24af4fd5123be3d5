"""From files to Tracks."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo

from ssfbayes.crs import CRSLike, earth_crs
from ssfbayes.errors import InputError, checks_keywords, unknown
from ssfbayes.tables import Table, read_tables
from ssfbayes.tables.reading import TableSource
from ssfbayes.tables.table import same_name
from ssfbayes.tracks.headers import TIME, words
from ssfbayes.tracks.reading import identity, sources
from ssfbayes.tracks.reading.cleaning import Cleaner
from ssfbayes.tracks.reading.deployments import Deployments
from ssfbayes.tracks.reading.extraction import Choices
from ssfbayes.tracks.reading.screening import as_speed
from ssfbayes.tracks.times.combine import TimeOptions
from ssfbayes.tracks.times.dates import ORDERS
from ssfbayes.tracks.times.stamps import UNITS
from ssfbayes.tracks.times.zones import as_zone
from ssfbayes.tracks.tracks import Tracks


@checks_keywords
def read_tracks(
    source: TableSource | Iterable[TableSource] | Mapping[str, TableSource],
    *,
    id: str | None = None,
    time: str | Sequence[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: CRSLike | None = None,
    timezone: str | float | tzinfo | None = None,
    time_format: str | None = None,
    date_order: str | None = None,
    max_speed: float | str | None = None,
    deployments: Deployments | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Tracks:
    """Read GPS fixes as they came off the collar or out of Movebank.

    Columns and formats are found from the names and the values. Print the result to see what was understood
    and dropped. A file that can be read in two ways raises an `InputError` that names the keyword to pass.

    Parameters
    ----------
    source : path, DataFrame, GeoDataFrame, MovingPandas collection, or a list of them
        CSV or TSV (compressed or not), Excel, Parquet, GeoPackage, shapefile, .rds or .rda. A path may be a
        folder or a pattern such as "collars/*.csv". A dict gives a name to each source's animal. An R file
        may hold a data frame, a list of them, a nested table, or the tracks of amt, sf, sp, move, move2, ctmm
        or adehabitatLT.
    id : str, optional
        The column that names the animal, or "filename" for one animal to a file.
    time : str or list of str, optional
        The column of times, or several that make one: "date,time" or ["year", "month", "day", "hour"].
    x, y : str, optional
        The columns of longitude and latitude, or of easting and northing.
    crs : optional
        What the coordinates are in, such as "EPSG:32632", or "none" for a bare plane. It does not reproject.
    timezone : str, optional
        The zone of times that state none, such as "Europe/Rome" or "UTC-7". By default they are taken
        to be in UTC, and a fit that uses the sun (`night`, `solar_hour` or `sun_elevation`) warns of that.
    time_format : str, optional
        Codes such as "%d/%m/%Y %H:%M", or a unit: "excel", "unix", "seconds", "minutes", "hours" or "days".
    date_order : "dmy", "mdy" or "ymd", optional
        Day first, month first or year first, for dates that cannot settle it themselves.
    max_speed : float or str, optional
        Drop fixes that imply a faster move: metres a second, or text such as "5 km/h".
    deployments : path, DataFrame or dict, optional
        Keep only fixes within these windows: a table with `id`, `start` and `end`, or id → (start, end).
    encoding : str, optional
        The text's encoding, such as "cp1250".
    separator : str, optional
        The character between cells, or "tab" or "space".
    decimal : "." or ",", optional
        The decimal mark.
    sheet : str or int, optional
        The sheet, layer or R object to read, by name or by position from 1.

    Examples
    --------
    >>> fixes = pd.DataFrame({
    ...     "Collar ID": "007",
    ...     "GMT Time": ["13/01/2024 06:00", "13/01/2024 12:00", "13/01/2024 18:00"],
    ...     "Latitude": [46.01, 0, 46.02],
    ...     "Longitude": [11.05, 0, 11.04],
    ... })
    >>> ssf.read_tracks(fixes).dropped
    {'position 0, 0': 1}
    """
    if date_order is not None and date_order not in ORDERS:
        raise unknown("date_order", date_order, ORDERS)
    if time_format is not None and "%" not in str(time_format) and time_format not in UNITS:
        raise InputError(f"time_format must be codes such as '%d/%m/%Y %H:%M' or one of {', '.join(UNITS)}.")
    plane = isinstance(crs, str) and crs.lower() == "none"
    options = TimeOptions(None if timezone is None else as_zone(timezone), time_format, date_order)
    choices = Choices(id, time, x, y, None if crs is None or plane else earth_crs(crs), plane, options)
    speed = None if max_speed is None else as_speed(max_speed)

    # Times written as digits alone need their leading zeros to match a format.
    coded = "%" in (time_format or "")

    def is_label(name: str) -> bool:
        if coded and (name in time if time else bool(TIME & set(words(name)))):
            return True
        return identity.is_label(name) or (id is not None and same_name(name, str(id)))

    named = sources.named_sources(source)
    tables: list[Table] = []
    names: list[str] = []
    for name, item in named:
        found = read_tables(
            item, encoding=encoding, separator=separator, decimal=decimal, sheet=sheet, text=is_label
        )
        tables += found
        names += sources.animal_names(name, found, len(named) > 1 or isinstance(source, Mapping))
    parts = sources.extract_all(tables, names, choices)
    frame = sources.join(parts, tables)
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    cleaner = Cleaner(frame, parts[0].crs, sum((part.dropped for part in parts), Counter()), notes)
    has_time_of_day = not any(part.dates_only for part in parts)
    zone_assumed = any(part.zone_assumed for part in parts)
    del tables, found, parts, frame  # large files should not be held twice

    if deployments is not None:
        cleaner.keep_deployed(deployments, options)
    cleaner.warn_of_mixed_sensors()
    cleaner.warn_of_future_dates()
    cleaner.sort(id_given=id is not None)
    if not plane:
        cleaner.check_crs()
    if speed is not None:
        cleaner.limit_speed(speed)
    cleaner.warn_of_strays()
    return cleaner.tracks(has_time_of_day, zone_assumed)
