"""The points that approximate each step's integral, and their weights."""

from ssfbayes.integration.make import make_strata
from ssfbayes.integration.proposal import Proposal
from ssfbayes.integration.read import read_strata
from ssfbayes.integration.strata import Strata

__all__ = ["Proposal", "Strata", "make_strata", "read_strata"]
