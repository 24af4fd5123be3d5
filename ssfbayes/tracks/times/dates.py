"""Calendar dates written as text. The order of day and month is settled once, by the whole column."""

import datetime
import re
import unicodedata

from ssfbayes.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "jan ene gen", "feb fev", "mar mrz mae maa mrt", "apr avr abr", "may mai mag mei maj", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic des",
)  # fmt: skip
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|de|at)\b")
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class AmbiguousDates(InputError):
    """The column alone cannot say which number is the day."""


def readings(text: str) -> dict[str, int]:
    """Days since 1970 under each order that gives a real date. A date that needs no order has the key ""."""
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    parts = re.findall(r"\d+|[a-z]+", _WEEKDAY.sub(" ", text))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return {}
    a, b, c = parts
    options = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    if a.isalpha() or (len(a) == 4 and a.isdigit()):
        options = {"": options["mdy" if a.isalpha() else "ymd"]}
    elif b.isalpha():
        options = {"": options["dmy"]} if len(c) == 4 else {"dmy": options["dmy"], "ymd": options["ymd"]}
    return {order: day for order, fields in options.items() if (day := _day(*fields)) is not None}


def _day(year: str, month: str, day: str) -> int | None:
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4) and len(day) <= 2):
        return None
    named = (i for i, stems in enumerate(_MONTHS, 1) if month.startswith(tuple(stems.split())))
    full = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 69 else 2000)
    try:
        date = datetime.date(full, int(month) if month.isdigit() else next(named, 0), int(day))
    except (ValueError, OverflowError):
        return None
    return date.toordinal() - _EPOCH if 1800 < full < 2200 else None


def settle_order(dates: dict[str, dict[str, int]], where: str) -> str:
    """The one order that reads a column's distinct dates, or "" if they need none."""
    open_ = {text: options for text, options in dates.items() if options and "" not in options}
    if not open_:
        return ""
    days = {order: [options[order] for options in open_.values() if order in options] for order in ORDERS}
    possible = [order for order in ORDERS if len(days[order]) == len(open_)]
    spans = {order: max(days[order]) - min(days[order]) for order in ORDERS if days[order]}
    day_first = next((text for text, o in open_.items() if "dmy" in o and "mdy" not in o), None)
    month_first = next((text for text, o in open_.items() if "mdy" in o and "dmy" not in o), None)
    if not possible:
        raise InputError(
            f"The dates in {where} follow no single order: {day_first or next(iter(open_))!r} and "
            f"{month_first or next(reversed(open_))!r}. Write them one way, or pass date_order='dmy' or "
            "'mdy'."
        )
    if "ymd" in possible and len(possible) > 1:
        # With two-digit years, taking the day for the year scatters a track over decades.
        year_last = min(spans[order] for order in possible if order != "ymd")
        if spans["ymd"] * 2 < year_last:
            possible = ["ymd"]
        elif spans["ymd"] > year_last * 2:
            possible.remove("ymd")
    if any(days[order] != days[possible[0]] for order in possible):
        names = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}
        raise AmbiguousDates(
            f"The dates in {where}, such as {next(iter(open_))!r}, are ambiguous: they could be "
            f"{' or '.join(names[order] for order in possible)}. Pass "
            f"{' or '.join(f'date_order={order!r}' for order in possible)}."
        )
    _check_not_half_converted(dates, days[possible[0]], where)
    return possible[0]


def _check_not_half_converted(dates: dict[str, dict[str, int]], text_days: list[int], where: str) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the rest as text."""
    converted = [datetime.date.fromordinal(o[""] + _EPOCH) for o in dates.values() if "" in o]
    if not converted or any(date.day > 12 for date in converted):
        return
    swapped = [datetime.date(date.year, date.day, date.month).toordinal() - _EPOCH for date in converted]
    as_read = [date.toordinal() - _EPOCH for date in converted]
    middle = sum(text_days) / len(text_days)
    left_as_text = all(datetime.date.fromordinal(day + _EPOCH).day > 12 for day in text_days)
    if left_as_text and sum(abs(d - middle) for d in swapped) < sum(abs(d - middle) for d in as_read):
        raise InputError(
            f"A spreadsheet seems to have swapped day and month in some dates in {where} (such as "
            f"{converted[0]}) and left the rest as text. Use the original file, or pass date_order= to "
            "accept them."
        )
