"""From what the user gives as a layer to single maps, and their times."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ssfbayes.errors import InputError, listing
from ssfbayes.habitat.sources import bands, dates, files
from ssfbayes.habitat.sources.bands import BandChoice
from ssfbayes.habitat.sources.dates import Span
from ssfbayes.habitat.sources.formats import arrays, cf_metadata, cf_time, gdal, variables
from ssfbayes.habitat.sources.raster import Raster
from ssfbayes.habitat.sources.source import ReadOptions, Reporter

if TYPE_CHECKING:
    import xarray as xr

_BY_HAND = "Give a dict of date → path, or Layer(source, times=[...])."


class Map(NamedTuple):
    """A path or a DataArray, and the band to take from it."""

    source: "str | xr.DataArray"
    band: BandChoice

    def open(self, options: ReadOptions) -> Raster:
        if not isinstance(self.source, str):
            return arrays.ArrayRaster(self.source, self.band, options)
        dataset, number, chosen = bands.choose_band(self.source, self.band, options.reporter)
        title = os.path.basename(files.split_variable(self.source)[0]) + (f" band {chosen}" if chosen else "")
        kind = variables.VariableRaster if variables.arrays_in(dataset) else gdal.FileRaster
        return kind(dataset, number, title, options)

    def __str__(self) -> str:
        name = f"'{self.source}'" if isinstance(self.source, str) else "an array"
        return name if self.band is None else f"{name} band {self.band}"


class Stack(NamedTuple):
    """Maps, and when each holds. One map with no spans holds at all times."""

    maps: list[Map]
    spans: list[Span] | None = None


def find_maps(source: object, band: BandChoice, times: object, reporter: Reporter) -> Stack:
    """The maps that a source stands for. `times` are the user's, which replace the source's own."""
    timed = times is not None
    if files.is_pattern(source):
        paths = files.matches(source)
        source = paths[0] if len(paths) == 1 and not dates.has_date(os.path.basename(paths[0])) else paths
    if isinstance(source, Mapping) and not cf_metadata.is_dataset(source):
        maps = [as_map(one, band, reporter) for one in source.values()]
        stack = Stack(maps, [dates.stated_span(time) for time in source])
    elif isinstance(source, list | tuple):
        stack = _joined([as_map(one, band, reporter) for one in source], timed, reporter)
    else:
        stack = _unstacked(as_map(source, band, reporter), timed, reporter)
    if not stack.maps:
        raise reporter.error("has no maps. Give it at least one raster.")
    if not timed:
        return stack
    given = times if isinstance(times, Iterable) and np.ndim(np.asarray(times, object)) else [times]
    spans = [dates.stated_span(time) for time in given]
    if len(spans) != len(stack.maps):
        raise reporter.error(
            f"has {len(stack.maps)} maps but {len(spans)} times. Give one time a map, in order."
        )
    return Stack(stack.maps, spans)


def as_map(source: object, band: BandChoice, reporter: Reporter) -> Map:
    if isinstance(source, tuple) and len(source) == 2:
        source, band = source
    if cf_metadata.is_dataset(source):
        found = cf_metadata.maps_of(source)
        if band not in found and (band is not None or len(found) != 1):
            raise reporter.error(f"is a Dataset. Choose one of its variables with band=: {listing(found)}.")
        return Map(found[str(band or next(iter(found)))], None)
    if cf_metadata.is_data_array(source):
        return Map(variables.with_file_metadata(source), band)
    if not files.is_path(source):
        raise reporter.error(f"has a {type(source).__name__} among its maps. Give paths or DataArrays.")
    files.require(path := files.absolute(source))
    return Map(path, band)


def _unstacked(whole: Map, timed: bool, reporter: Reporter) -> Stack:
    """The maps along the time dimension of a file or a DataArray; itself if it has none."""
    if not isinstance(whole.source, str):
        return _along_time(whole, whole.source, whole.band, None, timed, reporter)
    dataset, band = bands.choose_variable(whole.source, whole.band, reporter)
    for array in variables.arrays_in(dataset).values():
        stack = _along_time(whole, array, band, dataset, timed, reporter)
        if stack.spans or len(stack.maps) > 1:
            return stack
    choices = bands.bands_of(dataset)
    if band is None and len(choices) > 1:
        spans = None if timed else _band_spans(dataset, choices, reporter)
        if timed or (spans and len(set(spans)) == len(choices)):
            return Stack([Map(dataset, number) for number in range(1, len(choices) + 1)], spans)
    return Stack([whole])


def _band_spans(dataset: str, choices: list[bands.Band], reporter: Reporter) -> list[Span] | None:
    if not variables.arrays_in(dataset) and (time := gdal.band_times(dataset)) is not None:
        return [span for span in cf_time.spans(time, time, reporter) if span]
    return dates.spans_in_names([choice.name or "" for choice in choices])


def _along_time(
    whole: Map, array: "xr.DataArray", band: BandChoice, dataset: str | None, timed: bool, reporter: Reporter
) -> Stack:
    """`dataset` names the variable in a file that `array` describes, if it is one."""
    sizes = arrays.stacked_dims(array, reporter)
    if not math.prod(sizes.values()):
        raise reporter.error(f"has no maps: besides x and y it has the dimensions {sizes}.")
    long = [dim for dim, size in sizes.items() if size > 1]
    times = {dim: time for dim in long if (time := cf_time.time_coordinate(array, dim)) is not None}
    dim = next(iter(times), long[0] if len(long) == 1 else None)
    if dim is None or (long == [dim] and band not in (None, array.name)):  # the band picks one time
        return Stack([whole])
    spans: list[Span | None] | None = None
    if not timed and dim in times:
        spans = cf_time.spans(array, times[dim], reporter)
    elif not timed:
        named = dates.spans_in_names(labels) if (labels := arrays.band_labels(array, dim)) else None
        if not named or len(set(named)) < sizes[dim]:
            return Stack([whole])
        spans = list(named)
    index = arrays.band_index(array.isel({dim: 0}), band, reporter)
    steps = [step for step in range(sizes[dim]) if spans is None or spans[step]]
    if dataset is None:
        maps = [Map(array.isel(index | {dim: step}), None) for step in steps]
    else:
        maps = [Map(dataset, arrays.band_number(index | {dim: step}, sizes)) for step in steps]
    return Stack(maps, None if spans is None else [span for span in spans if span])


def dated(member: Map, timed: bool, reporter: Reporter) -> Stack:
    """One member of a list as maps. Here a single map's own time counts too."""
    stack = _unstacked(member, timed, reporter)
    if timed or stack.spans:
        return stack
    array = member.source
    if isinstance(array, str):
        dataset, _ = bands.choose_variable(array, member.band, reporter)
        array = next(iter(variables.arrays_in(dataset).values()), None)
    if array is None or (time := cf_time.time_coordinate(array)) is None:
        return stack
    try:
        (span,) = cf_time.spans(array, time, reporter)
    except InputError:  # the files' names may still give dates
        return stack
    return Stack(stack.maps, [span]) if span else Stack([], [])


def _joined(members: list[Map], timed: bool, reporter: Reporter) -> Stack:
    """One series from files or arrays that each hold one time or many."""
    paths = [one.source for one in members if isinstance(one.source, str)]
    named = dates.spans_in_paths(paths) if paths and len(paths) == len(members) else None
    # Opening thousands of files is slow, so names are trusted if the first and last files bear them out.
    ends = (0, len(members) - 1) if members else ()
    if any(_adds_to_name(dated(members[i], timed, reporter), named[i] if named else None) for i in ends):
        parts = [dated(member, timed, reporter) for member in members]
        maps = [one for part in parts for one in part.maps]
        spans = [span for part in parts for span in part.spans or []]
        several = any(len(part.maps) > 1 for part in parts)
        if timed or (len(spans) == len(maps) and (several or not named or len(set(spans)) == len(spans))):
            return Stack(maps, spans)
        if several:
            undated = next(one for one, part in zip(members, parts, strict=True) if part.spans is None)
            raise reporter.error(f"is a time series, but {undated} holds no times. {_BY_HAND}")
    if timed or named or not members:
        return Stack(members, named)
    if len(paths) < len(members):
        raise reporter.error(f"is a list of arrays, which have no dates. {_BY_HAND}")
    nameless = [path for path in paths if not dates.has_date(os.path.basename(path))]
    cause = (
        f"'{nameless[0]}' has no date in its name"
        if nameless
        else "their names write dates in different ways"
    )
    raise reporter.error(
        f"is a time series of {len(paths)} files, but {cause}. Names can hold A2020153, 2020-06-01, "
        f"20200601, 2020-06 or 2020. {_BY_HAND}"
    )


def _adds_to_name(stack: Stack, named: Span | None) -> bool:
    """Whether a file says more about its times than its name does. 1 January agrees with a name's year."""
    if len(stack.maps) != 1 or not stack.spans:
        return len(stack.maps) != 1
    own = stack.spans[0]
    return named is None or not (own == named or named.first <= own.first == own.last <= named.last)
