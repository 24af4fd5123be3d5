"""What a column's name says about the time in it: which part, of which event, and in which zone."""

import re

from ssfbayes.tracks.headers import LOCAL, TIME, UTC, vocabulary, words
from ssfbayes.tracks.times import zones

_PARTS = {
    "year": vocabulary("year yr yyyy jahr annee ano anno"),
    "month": vocabulary("month mon mo mth monat mois mes"),
    "day": vocabulary("day dy tag jour dia"),
    "yday": vocabulary("yday doy julian julianday jday dayofyear"),
    "hour": vocabulary("hour hours hr hh h stunde"),
    "minute": vocabulary("minute minutes min mins minuto"),
    "second": vocabulary("second seconds sec secs ss sekunde"),
}
PART_WORDS = frozenset().union(*_PARTS.values())
CLOCK = vocabulary("time hhmm hhmmss zeit uhrzeit hora heure ora tid tijd")
FIX = vocabulary("fix gps gnss position location")
MONTH_OR_MINUTE = vocabulary("mm mn mi m")
_ALSO_WORDS = vocabulary("est cat eat wet west z")
OTHER_EVENT = vocabulary(
    "scts received receive receipt reception rx upload uploaded download downloaded transmit transmission "
    "sent server created modified updated update import imported export exported processed scheduled "
    "schedule start end deploy deployment capture release birth death mortality sunrise sunset dawn dusk "
    "duration elapsed to message msg sms ttf lag diff since last next previous"
)


def time_part(name: str) -> str | None:
    """The component of a time that a column's name stands for."""
    ignored = UTC | LOCAL | FIX | {"of", "the", "date", "time", "decimal", "dec", "loc"}
    own = [word for word in words(name) if word not in ignored]
    if set(own) in ({"day", "year"}, {"julian", "day"}):
        return "yday"
    return next((part for part, names in _PARTS.items() if len(own) == 1 and own[0] in names), None)


def unit_since_midnight(name: str) -> int | None:
    """The seconds in the unit of a column with a name like `second_of_day` or `minutes since midnight`."""
    own = set(words(name)) - UTC - LOCAL - FIX - {"of", "the", "in", "since", "after", "from", "past", "time"}
    for part, size in (("hour", 3600), ("minute", 60), ("second", 1)):
        if own & _PARTS[part] and own - _PARTS[part] in ({"day"}, {"midnight"}):
            return size
    return None


def qualifiers(name: str) -> frozenset[str]:
    """What is left of a name without its time words: `UTC_Date` goes with `UTC_Time`."""
    ignored = TIME | PART_WORDS | CLOCK | MONTH_OR_MINUTE | {"of", "the", "dd", "yy", "decimal", "dec"}
    if unit_since_midnight(name):
        ignored |= {"in", "since", "after", "from", "past", "midnight"}
    return frozenset("utc" if word in UTC else word for word in words(name) if word not in ignored)


def partner(name: str, options: list[str]) -> str | None:
    """The option that belongs to the same event and the same clock as `name`."""
    own = qualifiers(name)
    for fits in (
        lambda other: other == own,
        lambda other: not (other | own) & OTHER_EVENT and not (other and own) and not (other | own) & LOCAL,
        lambda other: (
            not (other | own) & OTHER_EVENT and not ("utc" in other | own and (other | own) & LOCAL)
        ),
    ):
        matches = [option for option in options if fits(qualifiers(option))]
        if matches:
            return matches[0]
    return None


def header_zone(name: str) -> str | None:
    """The zone in a name like `Time [GMT]`, `time_MST`, `Date (UTC+2)` or `time Europe/Rome`."""
    for found in re.findall(r"(?i:utc|gmt) ?[-+−] ?\d\d?(?::?\d\d)?|(?:[A-Z][a-z]+/)+[A-Z]\w+", name):
        if zones.parse_zone(found.replace(" ", "")):
            return found.replace(" ", "")
    if re.search(r"(?i)(utc|gmt)[\W_]*(minus|plus)?[\W_]*0?[1-9]", name):
        return name  # an offset whose sign R has turned into a dot, so the user must say
    if UTC & set(words(name)):
        return "UTC"
    known = [*zones.ABBREVIATIONS, *zones.SHARED_ABBREVIATIONS]
    # In lower case, `est` and `cat` are more likely words than zones.
    named = [
        w.upper() for w in words(name) if w.upper() in known and (w.upper() in name or w not in _ALSO_WORDS)
    ]
    return named[0] if named else None
