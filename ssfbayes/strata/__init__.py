"""The points that approximate each step's integral, and their weights."""

from ssfbayes.strata.from_table.read import read_strata
from ssfbayes.strata.make import make_strata
from ssfbayes.strata.proposals.proposal import Proposal
from ssfbayes.strata.strata import Strata

__all__ = ["Proposal", "Strata", "make_strata", "read_strata"]
