"""From the text of flags to tracks, habitat, priors and proposals."""

import ast
import re
from collections.abc import Iterable, Sequence
from typing import Any

import ssfbayes as ssf
from ssfbayes.cli import options
from ssfbayes.cli.console import LAYER_OPTIONS
from ssfbayes.errors import InputError, unknown

_RASTER = re.compile(r"\.(tiff?|asc|vrt|img|nc)$", re.IGNORECASE)
_PRIOR = re.compile(r"(.+?)\s*[=~]\s*(\w+\s*(?:\(.*\))?)\s*")
_BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}


def read_tracks(paths: Sequence[str], values: dict[str, Any]) -> "ssf.Tracks":
    if rasters := [path for path in paths if _RASTER.search(path)]:
        raise InputError(
            f"{rasters[0]} is among the tracks. Give each raster its own --raster, and put a pattern in "
            'quotes: --raster "ndvi=ndvi/*.tif".'
        )
    return ssf.read_tracks(list(paths), **options.FILE.given(values), **options.TRACKS.given(values))


def names(repeated: Iterable[str]) -> list[str]:
    """The values of a flag that may be repeated, or hold several with commas."""
    return [name.strip() for text in repeated for name in text.split(",")]


def habitat(values: dict[str, Any]) -> "ssf.Habitat | None":
    """The habitat that the flags describe, or None if they name no layer."""
    sources = _sources(values["raster"], values["distance_to"])
    settings: dict[str, dict[str, Any]] = {name: {} for name in sources}
    for text in values["classes"]:
        name, label, codes = _setting(text, "--class", "cover.forest=23,24,25", sources)
        classes = settings[name].setdefault("classes", {})
        classes.setdefault(label, []).extend(_number(code, f"--class {text}") for code in codes.split(","))
    for text in values["layer"]:
        name, key, value = _setting(text, "--layer", "ndvi.scale=0.0001", sources)
        if key in settings[name]:
            raise InputError(f"The {key} of layer {name!r} is given twice. Keep one.")
        valid = ("crs", "layer") if sources[name][0] == "distance" else LAYER_OPTIONS[:-1]
        if key not in valid:
            raise unknown("option", key, valid, f"--layer {text}")
        settings[name][key] = _layer_value(key, value, f"--layer {text}")
    if not sources:
        if values["categorical"]:
            raise unknown("layer", values["categorical"][0], [], "--categorical")
        return None
    layers = {
        name: (ssf.Layer.distance_to if kind == "distance" else ssf.Layer)(source, **settings[name])
        for name, (kind, source) in sources.items()
    }
    return ssf.Habitat(layers, categorical=names(values["categorical"]))


def _sources(rasters: Iterable[str], features: Iterable[str]) -> dict[str, tuple[str, Any]]:
    """Each layer's kind and source. A path alone is named by its file or its bands."""
    found: dict[str, tuple[str, Any]] = {}
    for kind, text in [*(("raster", t) for t in rasters), *(("distance", t) for t in features)]:
        if match := re.fullmatch(r"([^=/\\]+)=(.+)", text):
            named = {match[1].strip(): match[2].strip()}
        elif kind == "raster" and not text.endswith("="):
            from ssfbayes.habitat.names import named_layers

            named = {
                name: layer._source if layer._band is None else (layer._source, layer._band)
                for name, layer in named_layers([text]).items()
            }
        else:
            raise InputError(f"Write {text!r} as NAME=PATH, such as elev=dem.tif.")
        for name, source in named.items():
            if name in found:
                raise InputError(f"Two layers are called {name!r}. Give each its own name, as NAME=PATH.")
            found[name] = kind, source
    return found


def _setting(text: str, flag: str, example: str, layers: Iterable[str]) -> tuple[str, str, str]:
    match = re.fullmatch(r"([^.=]+)\.([^=]+)=(.+)", text)
    if not match:
        raise InputError(f"Cannot read {flag} {text}. Write it as in {flag} {example}.")
    name, key, value = (part.strip() for part in match.groups())
    if name not in layers:
        raise unknown("layer", name, layers, f"{flag} {text}")
    return name, key, value


def _layer_value(key: str, text: str, where: str) -> str | float | Sequence[str] | list[float]:
    if key in ("scale", "offset"):
        return _number(text, where)
    if key in ("categorical", "nodata") and text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    if key == "nodata":
        return [_number(part, where) for part in text.split(",")]
    if key == "classes" and "," in text:
        return tuple(names([text]))  # a legend and its columns
    if key == "times":
        return names([text])
    return int(text) if key in ("band", "reference") and text.isdecimal() else text


def number_or_boolean(text: str, where: str) -> float | bool:
    return _BOOLEANS[text.lower()] if text.lower() in _BOOLEANS else _number(text, where)


def _number(text: str, where: str) -> float:
    try:
        return int(text) if text.strip().lstrip("-").isdecimal() else float(text)
    except ValueError:
        raise InputError(f"{text.strip()!r} in {where} is not a number. Write one such as 0.5.") from None


def priors(texts: Iterable[str]) -> "dict[str, ssf.Prior]":
    """Priors from text like `beta_h[elev]=Normal(mu=0, sigma=2)`, which is parsed and never evaluated."""
    found = {}
    for text in texts:
        try:
            if not (match := _PRIOR.fullmatch(text.strip())):
                raise SyntaxError
            prior = _prior(ast.parse(match[2], mode="eval").body, f"--prior {text}")
        except (SyntaxError, RecursionError):
            raise InputError(
                f'Cannot read --prior {text}. Write it as in --prior "beta_h=Normal(mu=0, sigma=2)".'
            ) from None
        if match[1] in found:
            raise InputError(f"{match[1]!r} is given two priors. Keep one.")
        found[match[1]] = prior
    return found


def _prior(node: ast.expr, where: str) -> "ssf.Prior":
    if isinstance(node, ast.Name):
        return ssf.Prior(node.id)
    if not isinstance(node, ast.Call) or any(one.arg in (None, "name", "self") for one in node.keywords):
        raise SyntaxError

    def value(part: ast.expr) -> "float | ssf.Prior":
        return _prior(part, where) if isinstance(part, ast.Call) else _number(ast.unparse(part), where)

    named = {str(one.arg): value(one.value) for one in node.keywords}
    if len(named) < len(node.keywords):
        raise SyntaxError
    return ssf.Prior(ast.unparse(node.func), *map(value, node.args), **named)


def proposal(text: str | None) -> "ssf.Proposal | str | None":
    """A proposal from text like `gamma,von_mises,step_mean=300`."""
    if text is None or text == "empirical":
        return text
    parts = [part.partition("=") for part in names([text])]
    families = [key for key, equals, _ in parts if not equals]
    keywords: dict[str, Any] = {
        key.strip(): value.strip() if key.strip() == "by" else _number(value, f"--proposal {text}")
        for key, equals, value in parts
        if equals and key.strip() not in ("step", "turn")
    }
    if len(families) != 2 or len(families) + len(keywords) != len(parts):
        raise InputError(
            f"Cannot read --proposal {text}. Give a step and a turn family, then any parameters: "
            "--proposal gamma,von_mises,step_mean=300."
        )
    return ssf.Proposal(*families, **keywords)
