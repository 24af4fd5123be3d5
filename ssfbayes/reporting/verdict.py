"""Whether a fit can be trusted, in a few plain sentences."""

from typing import NamedTuple

import pandas as pd

from ssfbayes.checking.checks import MISFIT, SKIPPED, SLIGHT
from ssfbayes.inference.results.fit import Fit
from ssfbayes.prediction.movement import MOVES
from ssfbayes.reporting.blocks import in_words
from ssfbayes.tracks.display import counted

FINE, UNKNOWN, DOUBT, BAD = LEVELS = ("fine", "unknown", "doubt", "bad")
HEADLINES = {
    FINE: "No problem was found with this fit.",
    UNKNOWN: "No problem was found with this fit, but not everything could be checked.",
    DOUBT: "Use this fit with care.",
    BAD: "Do not rely on this fit.",
}
_WORDS = {
    "step_length": "step lengths",
    "turn_angle": "turns",
    "displacement": "displacement over many steps",
}


class Judgement(NamedTuple):
    level: str
    text: str


def worst_first(judgements: list[Judgement]) -> list[Judgement]:
    return sorted(judgements, key=lambda one: -LEVELS.index(one.level))


def of_checks(table: pd.DataFrame) -> Judgement:
    made = table[table["verdict"] != SKIPPED]
    if made.empty:
        return Judgement(UNKNOWN, "None of the model checks could be made.")
    misfits, slight, skipped = (table[table["verdict"] == one] for one in (MISFIT, SLIGHT, SKIPPED))
    sentences = [f"The model checks found no {'serious ' * (not slight.empty)}misfit."]
    if not misfits.empty:
        sentences = [
            f"The model does not reproduce {_subjects(misfits, 'or')}. The checks below say what to try."
        ]
    elif not slight.empty:
        sentences.append(f"The model is slightly off in {_subjects(slight)}.")
    if not skipped.empty:
        sentences.append(f"Not checked: {in_words(_movements(skipped))}.")
    return Judgement(DOUBT if len(misfits) else UNKNOWN if len(skipped) else FINE, " ".join(sentences))


def _subjects(table: pd.DataFrame, conjunction: str = "and") -> str:
    others = _movements(table)
    layers = table["variable"][(table["check"] != "predictive") & ~table["variable"].isin(MOVES)].tolist()
    groups = {
        "the animals' movement": others,
        "their use of habitat" if others else "the use of habitat": layers,
    }
    found = [f"{what} ({in_words(list(dict.fromkeys(names)), 4)})" for what, names in groups.items() if names]
    return in_words(found, conjunction=conjunction)


def _movements(table: pd.DataFrame) -> list[str]:
    return [
        "the link between successive steps" if check == "memory" else _WORDS[variable]
        for check, variable in zip(table["check"], table["variable"], strict=True)
        if check == "predictive" or variable in MOVES
    ]


def of_fit(fit: Fit) -> list[Judgement]:
    """What the fit itself warned of, and whom its intervals speak for."""
    found, design, animals = [], fit.design, len(fit.strata.animals)
    if fit.warnings:
        found.append(Judgement(DOUBT, f"The fit gave {counted(len(fit.warnings), 'warning')}, shown below."))
    varying = any(index < design.n_habitat for group in design.groups for index in group.coefficients)
    if animals > 1 and design.n_habitat and not varying:
        text = (
            f"The model gives all {animals:,} animals the same selection. If they differ, its intervals are "
            "too narrow for their population; random effects by animal allow for that."
        )
        found.append(Judgement(FINE, text))
    return found
