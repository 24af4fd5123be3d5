"""What each warning of a fit, and each model check, puts in doubt, and how soon it should be mended."""

from enum import IntEnum
from typing import NamedTuple

from ssfbayes.checking.finding import FIX_SUCCESS, LENGTH_CONDITIONAL, SPEED

SELECTION, MOVEMENT = "selection", "movement"


class Topic(IntEnum):
    """In the order of mending: each can cause, or hide, those after it."""

    DATA = 1  # the model was given something other than the user thinks
    IDENTIFICATION = 2  # the data do not determine a parameter
    CONVERGENCE = 3
    POINTS = 4
    COVERAGE = 5  # a bias, or intervals that are too narrow; the one that costs most coverage comes first
    PRIORS = 6
    TERMS = 7  # a term is missing, or has the wrong shape
    OTHER = 8
    HARMLESS = 9  # worth knowing, and no reason to doubt the fit


class Concern(NamedTuple):
    subject: str
    topic: Topic


UNCLASSIFIED = Concern(SELECTION, Topic.OTHER)  # such as a warning from a file of a later version

NARROW, UNEVEN_FIXES = "narrow-intervals", "fix-success"

WARNINGS = {
    "timezone-assumed": Concern(SELECTION, Topic.DATA),
    "points-not-from-kernel": Concern(SELECTION, Topic.DATA),
    "proposal-mismatch": Concern(MOVEMENT, Topic.DATA),
    "separation": Concern(SELECTION, Topic.IDENTIFICATION),
    "no-clear-optimum": Concern(SELECTION, Topic.IDENTIFICATION),
    "level-per-step": Concern(SELECTION, Topic.IDENTIFICATION),
    "nearly-empty-state": Concern(SELECTION, Topic.IDENTIFICATION),
    "second-optimum": Concern(SELECTION, Topic.IDENTIFICATION),
    "states-out-of-order": Concern(SELECTION, Topic.IDENTIFICATION),
    "short-steps-dropped": Concern(MOVEMENT, Topic.DATA),
    "steps-within-cell": Concern(SELECTION, Topic.OTHER),
    "not-converged": Concern(SELECTION, Topic.CONVERGENCE),
    "stopped-early": Concern(SELECTION, Topic.CONVERGENCE),
    "divergences": Concern(SELECTION, Topic.CONVERGENCE),
    "high-r-hat": Concern(SELECTION, Topic.CONVERGENCE),
    "low-ess": Concern(SELECTION, Topic.CONVERGENCE),
    "convergence-unchecked": Concern(SELECTION, Topic.CONVERGENCE),
    "too-few-points": Concern(SELECTION, Topic.POINTS),
    NARROW: Concern(SELECTION, Topic.COVERAGE),
    UNEVEN_FIXES: Concern(SELECTION, Topic.COVERAGE),
    "trait-without-effect": Concern(SELECTION, Topic.COVERAGE),
    "reference-class-matters": Concern(SELECTION, Topic.COVERAGE),
    "origin-matters": Concern(SELECTION, Topic.COVERAGE),
    "default-prior-matters": Concern(SELECTION, Topic.PRIORS),
    "prior-covers-step-mean": Concern(MOVEMENT, Topic.PRIORS),
    "estimate-at-limit": Concern(SELECTION, Topic.OTHER),
    "perfect-correlation": Concern(SELECTION, Topic.OTHER),
    "tracked-animals-only": Concern(SELECTION, Topic.OTHER),
    "guard-failed": Concern(SELECTION, Topic.OTHER),
    "zero-variance": Concern(SELECTION, Topic.HARMLESS),
    "checkpoint-not-saved": Concern(SELECTION, Topic.HARMLESS),
}

# The checks that look for a bias, and what each has found when it fails for some layers.
BIASES = {
    SPEED: "The animals' speed changes with {}, which biases selection.",
    LENGTH_CONDITIONAL: "The model of step lengths is biasing the selection for {}.",
    FIX_SUCCESS: "Fix success changes with {}, which biases selection.",
}
