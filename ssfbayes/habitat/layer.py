"""One layer's source and options, as the user states them."""

from typing import Any

from ssfbayes.errors import checks_keywords


class Layer:
    """A habitat layer with options."""

    @checks_keywords
    def __init__(
        self, source: Any, *, band: Any = None, crs: Any = None, classes: Any = None, reference: Any = None
    ) -> None:
        self._source, self._band, self._crs, self._classes, self._reference = (
            source,
            band,
            crs,
            classes,
            reference,
        )
