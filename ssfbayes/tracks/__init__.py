"""From files to fixes to steps."""

from ssfbayes.tracks.fixes import Tracks
from ssfbayes.tracks.reading.read import read_tracks
from ssfbayes.tracks.steps import Steps

__all__ = ["Steps", "Tracks", "read_tracks"]
