"""The bands and variables of a file, and the choice of one."""

import math
from typing import NamedTuple

from ssfbayes.errors import listing
from ssfbayes.habitat.sources.formats import arrays, gdal, variables
from ssfbayes.habitat.sources.source import Reporter

# A name, or a number counted from 1.
BandChoice = int | str | None


class Band(NamedTuple):
    """A band, or with no number a variable, which has bands of its own."""

    name: str | None
    dataset: str
    number: int | None


def bands_of(path: str) -> list[Band]:
    found = variables.arrays_in(path)
    if len(found) > 1:
        return [Band(name, variables.qualified(path, name), None) for name in found]
    for name, array in found.items():
        sizes = arrays.stacked_dims(array, Reporter(name))
        labels = arrays.band_labels(array, next(iter(sizes))) if len(sizes) == 1 else []
        names = labels or [name] * math.prod(sizes.values())
        return [Band(label, path, number) for number, label in enumerate(names, 1)]
    with gdal.open_raster(path) as dataset:
        if not dataset.count:
            parts = [Band(name.rsplit(":", 1)[-1].strip("/"), name, None) for name in dataset.subdatasets]
            return [band for band in parts if not str(band.name).endswith(("_bnds", "_bounds"))]
        return [
            Band(dataset.descriptions[number - 1] or dataset.tags(number).get("NETCDF_VARNAME"), path, number)
            for number in dataset.indexes
            if not gdal.is_alpha(dataset, number)
        ]


def choose_variable(path: str, band: BandChoice, reporter: Reporter) -> tuple[str, BandChoice]:
    """The dataset that `band` points into, and what is left to choose within it."""
    choices = bands_of(path)
    if choices and choices[0].number is None:
        return _pick(path, choices, band, reporter).dataset, None
    names_all = {choice.name for choice in choices} == {band} or band in variables.arrays_in(path)
    return path, None if names_all else band


def choose_band(path: str, band: BandChoice, reporter: Reporter) -> tuple[str, int, str]:
    """A dataset, a band's number in it, and that band's name where there were several."""
    if isinstance(band, int) and len(found := variables.arrays_in(path)) == 1:
        # An hourly series has too many bands to list them again for each.
        count = math.prod(arrays.stacked_dims(next(iter(found.values())), reporter).values())
        if 1 <= band <= count:
            return path, band, str(band) if count > 1 else ""
    choices = bands_of(path)
    if len(choices) == 1 and band in variables.arrays_in(path):
        band = None
    name, dataset, number = _pick(path, choices, band, reporter)
    if number is None:
        dataset, number, _ = choose_band(dataset, None, reporter)
    return dataset, number, str(name or band) if len(choices) > 1 else ""


def _pick(path: str, choices: list[Band], band: BandChoice, reporter: Reporter) -> Band:
    names = [choice.name for choice in choices]
    if band is None and len(choices) == 1:
        return choices[0]
    if isinstance(band, str) and names.count(band) == 1:
        return choices[names.index(band)]
    if isinstance(band, int) and 1 <= band <= len(choices):
        return choices[band - 1]
    problem = "needs a band" if band is None else f"has no single band {band!r}"
    named = f" ({listing(dict.fromkeys(filter(None, names)))})" if any(names) else ""
    raise reporter.error(
        f"{problem}: '{path}' has {len(choices)}{named}. Give (path, band), with a name or a number "
        "counted from 1; or, for one band a date, Layer(path, times=[...])."
    )
