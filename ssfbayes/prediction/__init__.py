"""From a fit to findings: selection strength, the movement kernel and model checks."""

from ssfbayes.prediction.checks import check
from ssfbayes.prediction.movement import movement_kernel
from ssfbayes.prediction.ranks import residuals
from ssfbayes.prediction.strength import log_rss

__all__ = ["check", "log_rss", "movement_kernel", "residuals"]
