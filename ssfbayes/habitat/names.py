"""What each layer is called. Names appear in formulas, and as columns beside the steps' own."""

import keyword
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping

from ssfbayes.errors import InputError, warn
from ssfbayes.habitat.layer import Layer, is_banded
from ssfbayes.habitat.sources import dates, files
from ssfbayes.habitat.sources.bands import bands_of
from ssfbayes.habitat.sources.distance import Features
from ssfbayes.habitat.sources.formats import cf_time, variables
from ssfbayes.habitat.sources.formats.cf_metadata import is_data_array, is_dataset, maps_of

_RESERVED = {
    "x", "y", "id", "step_length", "turn_angle", "used", "stratum", "log_h", "Intercept",
    "start_time", "end_time", "x_start", "y_start", "x_end", "y_end", "previous_heading",
    "night", "sun_elevation", "solar_hour",
}  # fmt: skip
_BY_DICT = "Name the layers yourself: Habitat({'name': source, ...})."


def named_layers(layers: object) -> dict[str, Layer]:
    found: list[tuple[str, object]]
    if is_dataset(layers):
        found = list(maps_of(layers).items())
    elif isinstance(layers, Mapping):
        return _checked({_accepted(name): source for name, source in layers.items()})
    else:
        sources = (
            layers if isinstance(layers, list | tuple | Iterator) and not is_banded(layers) else [layers]
        )
        found = [pair for source in sources for pair in _self_named(source)]
    named = {}
    for text, source in found:
        if (name := _usable(text)) in named:
            raise InputError(f"Two layers would both be called {name!r}. {_BY_DICT}")
        if name != text:
            warn(
                f"The layer {text!r} is called {name!r}, so that formulas can use it. {_BY_DICT}",
                code="layer-renamed",
            )
        named[name] = source
    return _checked(named)


def _checked(sources: dict[str, object]) -> dict[str, Layer]:
    if not sources:
        raise InputError("A Habitat needs at least one layer: Habitat({'elev': 'elev.tif'}).")
    for name in sources:
        if f"{name}_start" in sources:
            raise InputError(
                f"The layer name '{name}_start' is taken: it means {name!r} at the start of the step. "
                "Rename that layer."
            )
    return {name: source if isinstance(source, Layer) else Layer(source) for name, source in sources.items()}


def _accepted(name: object) -> str:
    if not isinstance(name, str) or _usable(name) != name:
        reason = (
            "steps and strata have a column of that name"
            if name in _RESERVED
            else "a formula needs letters, digits and underscores, no digit first, and no Python keyword"
        )
        raise InputError(f"A layer cannot be called {name!r}: {reason}. Call it {_usable(str(name))!r}.")
    return str(name)


def _usable(text: str) -> str:
    name = unicodedata.normalize("NFKC", text)  # as Python reads a formula
    if not name.isidentifier():
        name = re.sub(r"\W+", "_", name).strip("_")
        name = name if name.isidentifier() else f"layer_{name}"
    return f"{name}_layer" if name in _RESERVED or keyword.iskeyword(name) else name


def _self_named(source: object) -> list[tuple[str, object]]:
    """The layers in a source that was given without a name."""
    layer = source if isinstance(source, Layer) else Layer(source)
    inner = layer._source.source if isinstance(layer._source, Features) else layer._source
    if files.is_pattern(inner):
        paths = files.matches(inner)
        spans = dates.spans_in_paths(paths)
        dated = (spans and len(set(spans)) == len(paths)) or (_alike(paths) and _has_times(paths[0]))
        if layer is source or (len(paths) > 1 and dated and _alike(paths)):
            if layer is not source and len(names := list(variables.arrays_in(paths[0]))) > 1:
                return [(name, Layer(inner, band=name)) for name in names]
            return [(_pattern_name(inner), layer)]
        return [pair for path in paths for pair in _self_named(path)]
    if files.is_path(inner):
        stem = os.path.splitext(os.path.basename(os.path.normpath(inner)))[0]
        if layer._band is not None:
            return [(layer._band if isinstance(layer._band, str) else f"{stem}_{layer._band}", layer)]
        if layer is source:
            return [(stem, layer)]
        bands = bands_of(files.absolute(inner))
        names = [band.name or "" for band in bands]
        if len(bands) <= 1 or (names[0] and len(set(names)) == 1):
            return [(stem, layer)]
        distinct = all(names) and len(set(names)) == len(names)
        return [
            (str(name) if distinct else f"{stem}_{number}", (inner, number))
            for number, name in enumerate(names, 1)
        ]
    name = inner.name if is_data_array(inner) else getattr(inner, "__name__", None)
    if name is None or name == "<lambda>":
        raise InputError(f"A layer given as a {type(inner).__name__} has no name of its own. {_BY_DICT}")
    return [(str(name), layer)]


def _has_times(path: str) -> bool:
    arrays = variables.arrays_in(path).values()
    return any(cf_time.time_coordinate(array, dim) is not None for array in arrays for dim in array.dims)


def _alike(paths: list[str]) -> bool:
    """Whether only digits differ: elev_2010.tif and roads_2015.tif are no series."""
    return len({re.sub(r"\d+", "", os.path.basename(path)) for path in paths}) == 1


def _pattern_name(pattern: files.PathLike) -> str:
    """The last word that the pattern spells out: ndvi, for ndvi/*.tif or maps/ndvi_*.tif."""
    parts = os.path.splitext(files.absolute(pattern))[0].split(os.sep)
    words = [re.split(r"[*?\[]", part)[0].strip("_-. ") for part in parts]
    return next((word for word in reversed(words) if word), "series")
