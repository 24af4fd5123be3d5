"""Class names, from a dict or a legend table."""

import numbers
import re
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from ssfbayes.errors import listing, unknown
from ssfbayes.factor import label
from ssfbayes.habitat.sources.files import PathLike, is_path
from ssfbayes.habitat.sources.source import Reporter

_FORMS = "Give {code: name}, {name: [codes]}, a legend table, or (table, code column, name column)."
_NAME_HEADING = re.compile(r"(class[ _.]?)?(name|label)|class", re.IGNORECASE)


def class_names(
    classes: object, cells: np.ndarray | None, reporter: Reporter
) -> tuple[dict[int, str | None], str]:
    """Code → name, and which columns of a table they came from. `cells` is evidence for choosing those."""
    origin = ""
    if isinstance(classes, Mapping | pd.Series):
        pairs = [pair for key, value in classes.items() for pair in _pairs(key, value, reporter)]
    else:
        table, *columns = classes if isinstance(classes, tuple) and classes else (classes,)
        if not (is_path(table) or isinstance(table, pd.DataFrame)) or len(columns) > 2:
            raise reporter.error(f"cannot take its classes from this {type(classes).__name__}. {_FORMS}")
        pairs, origin = _from_table(table, columns, cells, reporter)
    names: dict[int, str | None] = {}
    for code, name in pairs:
        if not isinstance(code, numbers.Real) or not float(code).is_integer():
            raise reporter.error(f"has the class code {code!r}, which is not a whole number. {_FORMS}")
        text = None if pd.isna(name) else label(name)
        if names.setdefault(whole := int(float(code)), text) != text:
            raise reporter.error(f"gives code {whole} two names, {names[whole]!r} and {text!r}. Keep one.")
    if not any(names.values()):
        raise reporter.error(f"has no names in its classes. {_FORMS}")
    return names, origin


def _pairs(key: object, value: object, reporter: Reporter) -> list[tuple[object, object]]:
    if isinstance(value, str):  # JSON and YAML turn codes into text
        key = int(key) if isinstance(key, str) and key.removeprefix("-").isdecimal() else key
    elif key is None or isinstance(key, str):
        key, value = value, key
    if not pd.api.types.is_scalar(value):
        raise reporter.error(f"has {value!r} as the name of a class. {_FORMS}")
    codes = key if isinstance(key, Iterable) and not isinstance(key, str) else [key]
    return [(code, value) for code in codes]


def _from_table(
    source: PathLike | pd.DataFrame, columns: list[Hashable], cells: np.ndarray | None, reporter: Reporter
) -> tuple[list[tuple[object, object]], str]:
    from ssfbayes.tables import read_table

    frame = read_table(source).frame.dropna(how="all").dropna(how="all", axis=1)
    columns = [_column(name, frame, reporter) for name in columns]
    as_numbers = {name: pd.to_numeric(frame[name].astype(object), errors="coerce") for name in frame}
    texts = [name for name in frame if as_numbers[name].count() < frame[name].count() / 2]
    headed = [name for name in texts if _NAME_HEADING.fullmatch(str(name).strip())]
    names = columns[-1:] or (headed if len(headed) == 1 else texts)
    codes = columns[:-1] or [name for name in frame if name not in texts and name not in names]
    if len(codes) > 1 and cells is not None:
        held = pd.unique(cells[~np.isnan(cells)])
        shares = {name: np.isin(held, as_numbers[name].to_numpy(float)).sum() for name in codes}
        codes = [name for name in codes if shares[name] == max(shares.values())]
    for role, found in (("names", names), ("codes", codes)):
        if len(found) != 1:
            which = f"could be in {listing(found)}" if found else f"are in none of {listing(frame.columns)}"
            raise reporter.error(
                f"has a legend whose {role} {which}. Say which columns to use: "
                "classes=(table, name column) or classes=(table, code column, name column)."
            )
    code, name = codes[0], names[0]
    named = frame[name].notna()
    numeric = as_numbers[code].astype(object).where(as_numbers[code].notna(), frame[code])
    labels = [text.strip() if isinstance(text, str) else text for text in frame[name][named]]
    return list(zip(numeric[named], labels, strict=True)), f"legend {code} → {name}"


def _column(wanted: Hashable, frame: pd.DataFrame, reporter: Reporter) -> Hashable:
    if wanted in list(frame):
        return wanted
    alike = [name for name in frame if str(name).strip().casefold() == str(wanted).casefold()]
    if len(alike) != 1:
        raise unknown("column", wanted, frame.columns, f"the legend of layer {reporter.name!r}")
    return alike[0]
