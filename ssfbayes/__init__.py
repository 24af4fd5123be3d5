"""Bayesian step selection analysis: from GPS tracks and habitat rasters to a posterior."""

import lazy_loader

from ssfbayes._version import __version__ as __version__

# The names in `__init__.pyi` load on first use, so that importing the package and `--help` stay quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
