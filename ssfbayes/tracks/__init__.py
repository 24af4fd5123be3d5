"""From files to fixes to steps."""

from ssfbayes.tracks.reading.read import read_tracks
from ssfbayes.tracks.steps import Steps
from ssfbayes.tracks.tracks import Tracks

__all__ = ["Steps", "Tracks", "read_tracks"]
