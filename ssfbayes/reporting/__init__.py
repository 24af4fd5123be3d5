"""Plots, and the HTML report."""

from ssfbayes.reporting.animals import plot_animals
from ssfbayes.reporting.curves import plot_log_rss, plot_movement_kernel
from ssfbayes.reporting.diagnostics import plot_check
from ssfbayes.reporting.maps import plot_map, plot_redistribution_kernel
from ssfbayes.reporting.page import report
from ssfbayes.reporting.paths import plot_tracks

__all__ = [
    "plot_animals",
    "plot_check",
    "plot_log_rss",
    "plot_map",
    "plot_movement_kernel",
    "plot_redistribution_kernel",
    "plot_tracks",
    "report",
]
