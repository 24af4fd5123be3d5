"""Whether a fit can be trusted, in a few plain sentences."""

from typing import NamedTuple

import pandas as pd

from ssfbayes.inference.fit import Fit
from ssfbayes.prediction.checks import MISFIT, SKIPPED, SLIGHT
from ssfbayes.reporting.blocks import in_words
from ssfbayes.tracks.display import counted

FINE, UNKNOWN, DOUBT, BAD = LEVELS = ("fine", "unknown", "doubt", "bad")
HEADLINES = {
    FINE: "No problem was found with this fit.",
    UNKNOWN: "No problem was found with this fit, but not everything could be checked.",
    DOUBT: "Use this fit with care.",
    BAD: "Do not rely on this fit.",
}
_WORDS = {"step_length": "step lengths", "turn_angle": "turns"}


class Judgement(NamedTuple):
    level: str
    text: str


def worst(judgements: list[Judgement]) -> str:
    return max((one.level for one in judgements), key=LEVELS.index)


def of_checks(table: pd.DataFrame) -> Judgement:
    made = table[table["verdict"] != SKIPPED]
    if made.empty:
        return Judgement(UNKNOWN, "None of the model checks could be made.")
    misfits = _subjects(made[made["verdict"] == MISFIT])
    slight = [name for name in _subjects(made[made["verdict"] == SLIGHT]) if name not in misfits]
    sentences = [f"The model does not reproduce {in_words(misfits)}; the checks below say what to try."]
    if not misfits:
        sentences = [f"The model checks found no {'serious ' * bool(slight)}misfit."]
    if slight:
        sentences.append(f"It is slightly off in {in_words(slight)}.")
    if skipped := _subjects(table[table["verdict"] == SKIPPED]):
        sentences.append(f"Not checked: {in_words(skipped)}.")
    return Judgement(DOUBT if misfits else UNKNOWN if skipped else FINE, " ".join(sentences))


def _subjects(table: pd.DataFrame) -> list[str]:
    def subject(check: str, variable: str) -> str:
        if check == "memory":
            return "the link between successive steps"
        if (check, variable) == ("predictive", "displacement"):
            return "displacement over many steps"
        return _WORDS.get(variable, f"the use of {variable}")

    return list(dict.fromkeys(map(subject, table["check"], table["variable"])))


def of_fit(fit: Fit) -> list[Judgement]:
    """What the fit itself warned of, and whom its intervals speak for."""
    found, design, animals = [], fit._design, len(fit.strata.animals)
    if fit.warnings:
        found.append(Judgement(DOUBT, f"The fit gave {counted(len(fit.warnings), 'warning')}, shown below."))
    varying = any(index < design.n_habitat for group in design.groups for index in group.coefficients)
    if animals > 1 and design.n_habitat and not varying:
        text = (
            f"The model gives all {animals:,} animals the same selection. If they differ, its intervals are too "
            "narrow for their population; random effects by animal allow for that."
        )
        found.append(Judgement(FINE, text))
    return found
