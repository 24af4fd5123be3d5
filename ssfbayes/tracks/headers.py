"""The words in a column's name, however it is spelt: `UTC_Date`, `utcdate` and `Date [UTC]` have the same."""

import functools
import re
import unicodedata


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


LONGITUDE = vocabulary(
    "longitude longtitude long lon lng longitud longitudine lengtegraad laenge lange langengrad laengengrad"
)
LATITUDE = vocabulary("latitude lattitude lat latitud latitudine breedtegraad breite breitengrad")
EASTING = vocabulary("x easting eastings east rechtswert ostwert")
NORTHING = vocabulary("y northing northings north hochwert nordwert")
POSITION = vocabulary(
    "location loc position pos coord coords coordinate coordinates point gps gnss fix utm proj projected wgs "
    "epsg deg degree degrees decimal dd m meter meters metre metres ft feet geometry zone nad etrs"
)
TIME = vocabulary(
    "time date datetime timestamp stamp day t dt ts epoch unix posix posixct datum zeit uhrzeit zeitstempel "
    "fecha hora heure data ora dato tid tijd jour"
)
UTC = vocabulary("utc gmt zulu")
LOCAL = vocabulary("local lmt lt lokal locale ortszeit solar")
ANIMAL = vocabulary("animal animals individual indiv ind individuo individu organism subject tier bird")
DEVICE = vocabulary(
    "collar tag device transmitter logger tracker ptt platform unit serial imei ctn halsband sender"
)
IDENTIFIER = vocabulary("id ids identifier ident name nickname no nr num number code local serial uid")

_KNOWN = (
    LONGITUDE | LATITUDE | EASTING | NORTHING | POSITION | TIME | UTC | LOCAL | ANIMAL | DEVICE | IDENTIFIER
)
_KNOWN |= vocabulary("acquisition start end track deploy on off offset yday")


@functools.lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    parts = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", plain)
    return tuple(word for part in parts for word in _unglued(part.lower()) or [part.lower()])


def _unglued(text: str) -> list[str]:
    """Known words written as one, or nothing if the text is not made of them."""
    if text in _KNOWN:
        return [text]
    for cut in range(min(len(text) - 1, 12), 0, -1):
        head, tail = text[:cut], text[cut:]
        # Single letters would find words in anything, but `utmx` and `xcoord` are common.
        if head in _KNOWN and (len(head) > 1 or head in "xy") and tail not in ("t", "m"):
            rest = _unglued(tail)
            if rest:
                return [head, *rest]
    return []
