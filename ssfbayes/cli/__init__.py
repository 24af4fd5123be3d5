"""The `ssfbayes` command. Its modules import the science only once a command runs, so --help is quick."""

import click

from ssfbayes._version import __version__
from ssfbayes.cli import demo, fitting, inspecting, saved
from ssfbayes.cli.console import Program

__all__ = ["main"]


@click.group(
    "ssfbayes",
    cls=Program,
    commands=[demo.demo, inspecting.inspect, fitting.fit, saved.compare, saved.simulate, saved.report],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="ssfbayes")
def main() -> None:
    """Bayesian step selection analysis: from GPS tracks and habitat rasters to a posterior."""
