"""Whether a fit can be trusted, for what, and which change would help it most.

Nearly every real animal moves in ways that a simple kernel misses. That spoils simulated paths, but need not
touch the selection coefficients, so the two subjects are judged apart.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from scipy import special

from ssfbayes.checking.checks import MISFIT, SKIPPED, SLIGHT
from ssfbayes.checking.finding import FIX_SUCCESS
from ssfbayes.errors import Notice
from ssfbayes.inference.results.fit import Fit
from ssfbayes.prediction.movement import MOVES
from ssfbayes.reporting.blocks import in_words
from ssfbayes.reporting.concerns import (
    BIASES,
    MOVEMENT,
    NARROW,
    SELECTION,
    UNCLASSIFIED,
    UNEVEN_FIXES,
    WARNINGS,
    Topic,
)

FINE, UNKNOWN, DOUBT, BAD = LEVELS = ("fine", "unknown", "doubt", "bad")
_WORDS = {
    "step_length": "step lengths",
    "turn_angle": "turns",
    "displacement": "displacement over many steps",
}
_Z = special.ndtri(0.975)
_UNMEASURED_SHIFT = 1.0  # in standard errors: what a fault counts as, for its rank, if its size is not known


class Judgement(NamedTuple):
    level: str
    text: str
    topic: Topic = Topic.OTHER
    subject: str = SELECTION
    remedy: str = ""  # said when it leads the verdict; a warning's own text has one
    cure: str = ""  # to paste
    missed: float = 0.0  # about how often a 95% interval would miss if this alone were left unmended


@dataclass(frozen=True)
class Verdict:
    """The judgements are in the order of mending. `estimates` is what the model's main result is called."""

    judgements: list[Judgement]
    estimates: str

    @classmethod
    def of(cls, fit: Fit, judgements: Iterable[Judgement]) -> "Verdict":
        def urgency(one: Judgement) -> tuple[bool, bool, bool, int, int, float]:
            worry, level = one.level in (DOUBT, BAD), LEVELS.index(one.level)
            return one.level != BAD, not worry, one.subject != SELECTION, -level, one.topic, -one.missed

        estimates = "selection coefficients" if fit.layout.design.n_habitat else "estimates"
        return cls(sorted(judgements, key=urgency), estimates)

    @property
    def first(self) -> Judgement | None:
        """What to mend first."""
        return next((one for one in self.judgements if one.level in (DOUBT, BAD)), None)

    @property
    def level(self) -> str:
        """One of LEVELS; or MOVEMENT, if nothing else is in doubt."""
        if self.first is None:
            return UNKNOWN if any(one.level == UNKNOWN for one in self.judgements) else FINE
        return MOVEMENT if (self.first.level, self.first.subject) == (DOUBT, MOVEMENT) else self.first.level

    @property
    def headline(self) -> str:
        unsure = any((one.level, one.subject) == (UNKNOWN, SELECTION) for one in self.judgements)
        passed = f"The {self.estimates} passed {'the checks that could be made' if unsure else 'every check'}"
        movement = "the movement kernel is in doubt, and so are simulated paths"
        if self.level == DOUBT and self.first and self.first.topic > Topic.COVERAGE:
            return f"Read the {self.estimates} with care."
        return {
            FINE: "No problem was found with this fit.",
            UNKNOWN: "No problem was found with this fit, but not everything could be checked.",
            MOVEMENT: f"{passed}, but {movement}." if "selection" in passed else f"{movement.capitalize()}.",
            DOUBT: f"Do not report the {self.estimates} as they stand.",
            BAD: "Do not rely on this fit.",
        }[self.level]

    @property
    def lead(self) -> str:
        return "For the movement, mend this first" if self.level == MOVEMENT else "Mend this first"

    @property
    def parts(self) -> dict[str, list[Judgement]]:
        """All but the first, under a title for each subject."""
        titles = {SELECTION: self.estimates.capitalize(), MOVEMENT: "Movement and simulated paths"}
        rest = [one for one in self.judgements if one is not self.first]
        parts = {title: [one for one in rest if one.subject == key] for key, title in titles.items()}
        return {title: own for title, own in parts.items() if own}

    def __str__(self) -> str:
        """For a terminal, where the warnings have been given in full already."""
        lines = [f"Verdict: {self.headline}"]
        if first := self.first:
            lines += [f"{self.lead}: {first.text} {first.remedy}".strip()]
            lines += [f"    {first.cure}"] * bool(first.cure)
        for title, own in self.parts.items():
            said = [re.split(r"(?<=\.) (?=[A-Z])", one.text)[0] for one in own if one.level != FINE]
            lines += [f"{title}:", *(f"  - {text}" for text in said)] * bool(said)
        return "\n".join(lines)


def of_checks(fit: Fit, table: pd.DataFrame, ratio: float = 1.0) -> list[Judgement]:
    """`ratio` is how much wider the selection coefficients' intervals should be."""
    if (table["verdict"] == SKIPPED).all():
        return [Judgement(UNKNOWN, "None of the model checks could be made.")]
    if any(notice.code == UNEVEN_FIXES for notice in fit.warnings):  # which says the same
        table = table[table["check"] != FIX_SUCCESS]
    of_moves = (table["check"] == "predictive") | table["variable"].isin(MOVES)
    return _of_layers(table[~of_moves], ratio) + _of_moves(fit, table[of_moves])


def _of_layers(table: pd.DataFrame, ratio: float) -> list[Judgement]:
    misfits, slight, skipped = (table[table["verdict"] == one] for one in (MISFIT, SLIGHT, SKIPPED))
    found = []
    for check, text in BIASES.items():
        if len(own := misfits[misfits["check"] == check]):
            missed = _missed(_UNMEASURED_SHIFT if check == FIX_SUCCESS else own["size"].max() / ratio)
            found.append(_misfit(text.format(_layers(own)), own, Topic.COVERAGE, SELECTION, missed))
    if len(own := misfits[~misfits["check"].isin(BIASES)]):
        text = f"The model does not reproduce the animals' use of {_layers(own)}."
        found.append(_misfit(text, own, Topic.TERMS, SELECTION))
    if len(slight := slight[~slight["variable"].isin(misfits["variable"])]):
        found.append(Judgement(FINE, f"The checks of {_layers(slight)} found only slight misfits."))
    elif misfits.empty and len(skipped) < len(table):
        found.append(Judgement(FINE, "The model reproduces the animals' use of habitat."))
    if len(skipped):
        kinds = [f"{check} ({_layers(own)})" for check, own in skipped.groupby("check", sort=False)]
        found.append(Judgement(UNKNOWN, f"Not checked: {in_words(kinds)}."))
    return found


def _of_moves(fit: Fit, table: pd.DataFrame) -> list[Judgement]:
    misfits, slight, skipped = (table[table["verdict"] == one] for one in (MISFIT, SLIGHT, SKIPPED))
    found = []
    # A kernel that is taken as known cannot adapt, so selection takes up its faults.
    assumed = misfits["variable"].isin(MOVES) & (misfits["check"] != "memory") & (not fit.has_kernel)
    if len(own := misfits[assumed]):
        text = f"The available points do not match the animals' {_moves(own)}, which biases selection."
        found.append(_misfit(text, own, Topic.TERMS, SELECTION))
    if len(own := misfits[~assumed]):
        found.append(
            _misfit(f"The model does not reproduce {_moves(own, 'or')}.", own, Topic.TERMS, MOVEMENT)
        )
    elif len(slight):
        found.append(Judgement(FINE, f"The model is slightly off in {_moves(slight)}.", subject=MOVEMENT))
    elif misfits.empty and len(skipped) < len(table):
        found.append(Judgement(FINE, "The checks of movement found no misfit.", subject=MOVEMENT))
    if len(skipped):
        found.append(Judgement(UNKNOWN, f"Not checked: {_moves(skipped)}.", subject=MOVEMENT))
    return found


def _misfit(text: str, rows: pd.DataFrame, topic: Topic, subject: str, missed: float = 0.0) -> Judgement:
    """The remedy is that of the largest misfit with a cure, whose first row has the advice."""
    worst = rows.assign(size=rows["size"].abs(), curable=rows["cure"] != "").sort_values(["curable", "size"])
    cure, variable = worst.iloc[-1][["cure", "variable"]]
    row = rows[(rows["cure"] == cure) & (rows["variable"] == variable)].iloc[0]
    return Judgement(DOUBT, text, topic, subject, row["note"], cure, missed)


def _missed(shift: float, ratio: float = 1.0) -> float:
    """How often a 95% interval misses, if it is off centre by `shift` errors and `ratio` times too narrow."""
    return float(special.ndtr((shift - _Z) / ratio) + special.ndtr((-shift - _Z) / ratio))


def _layers(table: pd.DataFrame) -> str:
    return in_words(list(table["variable"].unique()), 4)


def _moves(table: pd.DataFrame, conjunction: str = "and") -> str:
    names = [
        "the link between successive steps" if check == "memory" else _WORDS.get(variable, variable)
        for check, variable in zip(table["check"], table["variable"], strict=True)
    ]
    return in_words(list(dict.fromkeys(names)), conjunction=conjunction)


def with_warnings(fit: Fit, measured: list[Judgement], ratio: float = 1.0) -> list[Judgement]:
    """The fit's warnings, and the report's own measurements of convergence and of the points.

    Where both find the same fault, the warning says what to do, and the measurement says how grave it is.
    """
    faults = {one.topic: one for one in measured if one.level in (DOUBT, BAD)}
    warned = []
    for notice in fit.warnings:
        one = _of_warning(fit, notice, ratio)
        same = faults.get(one.topic)
        warned.append(one._replace(level=same.level, subject=same.subject, cure=same.cure) if same else one)
    topics = {one.topic for one in warned}
    return warned + [one for one in measured if one.topic not in topics]


def _of_warning(fit: Fit, notice: Notice, ratio: float) -> Judgement:
    subject, topic = WARNINGS.get(notice.code, UNCLASSIFIED)
    selected = fit.layout.design.habitat_variables
    if notice.code == "timezone-assumed" and notice not in fit.strata.notices_about(selected):
        subject = MOVEMENT
    # Rows that are held at a limit have no standard error.
    if notice.code == "estimate-at-limit" and fit.summary().filter(like="_h[", axis=0).notna().all(axis=None):
        subject = MOVEMENT
    missed = _missed(0.0, ratio) if notice.code == NARROW else _missed(_UNMEASURED_SHIFT)
    return Judgement(FINE if topic == Topic.HARMLESS else DOUBT, str(notice), topic, subject, missed=missed)


def of_pooling(fit: Fit) -> list[Judgement]:
    """Whom the intervals speak for, unless a warning has said that they are too narrow."""
    design, animals = fit.layout.design, len(fit.strata.animals)
    varying = any(index < design.n_habitat for group in design.groups for index in group.coefficients)
    if animals == 1 or not design.n_habitat or varying or too_narrow(fit):
        return []
    text = (
        f"The model gives all {animals:,} animals the same selection. If they differ, its intervals are "
        "too narrow for their population; random effects by animal allow for that."
    )
    return [Judgement(FINE, text, Topic.HARMLESS)]


def too_narrow(fit: Fit) -> bool:
    return any(notice.code == NARROW for notice in fit.warnings)
