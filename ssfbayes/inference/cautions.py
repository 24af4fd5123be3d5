"""What is known to be doubtful before anything is fitted."""

import numpy as np

from ssfbayes.errors import Notice, listing
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.formula.evaluation import as_factor
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.survey import Survey

_KERNEL_TERMS = "step_length", "log(step_length)", "cos(turn_angle)"
_MOST_STEPS = 20_000  # enough to see which columns depend on the length alone


def separation(design: Design, strata: StrataData, survey: Survey, *, has_priors: bool) -> list[Notice]:
    """One notice for all the unused classes of a layer, and one for each other term that separates."""
    if not isinstance(habitat := design.habitat, Columns):
        return []
    texts, separated = [], survey.separated(design)
    for part in dict.fromkeys(part for column in habitat.fixed for part in habitat.parts_of(column)):
        if not (levels := habitat.levels_of(part)) or not any(map(strata.varies, part.variables)):
            continue
        used = as_factor(habitat.value_of(part, strata.observed().values(part.variables))).recode(levels)
        if not (unused := np.setdiff1d(np.arange(len(levels)), used).tolist()):
            continue
        own = [column for column in separated if habitat.parts_of(column).get(part) in unused]
        separated = [column for column in separated if column not in own]
        several, names = len(unused) > 1, listing(levels[level] for level in unused)
        text = (
            f"No step ends in the class{'es' * several} {names} of {part.variables[0]!r}, which perfectly "
            f"separates used from available points. Selection for {'them' if several else 'it'} has no "
            f"finite maximum likelihood estimate{', so the prior decides its size' * has_priors}. "
        )
        if 0 in unused:
            text += f"Since {levels[0]!r} is the reference level, that affects every class's coefficient. "
        texts.append(
            f"{text}Merge {'each' if several else 'it'} with a similar class, using Layer(classes=...), or "
            f"report only that {'they are' if several else 'it is'} avoided."
        )
    texts += [
        f"The term {design.names[index]!r} perfectly separates used from available points: no available "
        f"point is ever {'below' if survey.lowest[index] >= 0 else 'above'} the used one. It has no finite "
        f"maximum likelihood estimate{', and its prior decides its size' * has_priors}. Merge rare classes, "
        "or report only its sign."
        for index in separated
    ]
    return [Notice(text, "separation") for text in texts]


def points_not_from_kernel(model: Specification, design: Design, strata: StrataData) -> list[Notice]:
    """Conditional logistic regression on other points is right only if its own terms turn their distribution
    into the kernel (Avgar et al. 2016), and that takes both a scale and a shape for the lengths."""
    if design.step or strata.method in ("kernel", "table") or _length_terms(design, strata) >= 2:
        return []
    text = (
        f"step=None takes the points as draws from the animals' own movement kernel, and {strata.method!r} "
        "points are not, so selection will be biased. "
    )
    if "step_length" in design.habitat.variables:
        text += (
            "The habitat terms do not estimate the kernel in its place: that takes two terms in step_length "
            "alone, outside any interaction. "
        )
    text += "Estimate the kernel by leaving out step=None and turn=None, or use make_strata(method='kernel')."
    if "step_length" in design.habitat.variables and isinstance(model.formula, str):
        fixed = [design.names[index] for index in design.fixed]
        terms = " + ".join([model.formula.strip(), *(term for term in _KERNEL_TERMS if term not in fixed)])
        text += f" With those points, formula={terms!r} also adjusts the kernel."
    return [Notice(text, "points-not-from-kernel")]


def _length_terms(design: Design, strata: StrataData) -> int:
    """How many independent functions of the step length alone the population's coefficients can make.

    They are the combinations of columns that do not change when all other variables are shuffled among the
    steps. So `step_length:season` counts, since its columns add up to the length, and `step_length:night`
    does not.
    """
    if "step_length" not in design.habitat.variables or not design.fixed:
        return 0
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(strata))[:_MOST_STEPS]
    data = strata.observed().values(design.habitat.variables, rows)
    shuffled = {
        name: x if name == "step_length" else x[rng.permutation(len(rows))] for name, x in data.items()
    }
    as_observed, mixed = (
        np.hstack(np.broadcast_arrays(*design.log_w_and_gradient(one, design.start)[1]))[:, design.fixed]
        for one in (data, shuffled)
    )
    finite = np.isfinite(mixed).all(axis=1)
    size = np.linalg.norm(as_observed, axis=0) + 1e-300
    change, centred = (
        (mixed - as_observed)[finite] / size,
        (as_observed - as_observed.mean(axis=0))[finite] / size,
    )
    return int(
        np.linalg.matrix_rank(np.vstack([change, centred]), 1e-8) - np.linalg.matrix_rank(change, 1e-8)
    )
