"""Guards against counting steps as more independent evidence than they are."""

import contextlib

import numpy as np
from scipy import special

from ssfbayes.errors import InputError, Notice, listing
from ssfbayes.inference.guards.by_animal import ByAnimal
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.robust.clusters import Clusters, by_columns, default_blocks
from ssfbayes.inference.robust.linearised import Linearised
from ssfbayes.inference.robust.sandwich import sandwich

TOO_NARROW = 1.3  # robust over the model's standard error; a 95% interval then covers 87%
_FALSE_ALARMS = 0.01  # shared among all the habitat terms and both kinds of cluster
_FEWEST_STEPS = 2  # in the average level
_MANY_ANIMALS = 20  # with fewer, an estimate's 95% intervals cover under 93%
_BLOCKS = 20  # many short blocks detect dependence best, though a few long ones allow for it best
_MOST_SHOWN = 5


def effects_of_single_steps(fit: Fit) -> list[Notice]:
    steps, notices = len(fit.strata), []
    for group in fit.layout.design.groups:
        if len(group.levels) * _FEWEST_STEPS > steps:
            coarser = "Group the steps by something coarser, such as 'id', or remove"
            text = (
                f"The random effects by {group.name!r} have {len(group.levels):,} levels for {steps:,} "
                "steps. One step cannot tell its own effect from chance, so their standard deviations are "
                "barely determined, and the other coefficients can be biased. "
                f"{'Remove' if group.name == 'id' else coarser} those effects."
            )
            notices.append(Notice(text, "level-per-step"))
    return notices


def traits_without_effects(fit: Fit) -> list[Notice]:
    """`forage + forage:sex` counts each step as another test of sex, although only animals differ in it."""
    animals = len(fit.strata.animals)
    if animals < 2 or animals * _FEWEST_STEPS > len(fit.strata):
        return []
    terms = ByAnimal(fit)
    bare = [i for i in fit.layout.design.fixed if terms.traits_of(i) and not terms.varies(i)]
    if not bare:
        return []
    traits = dict.fromkeys(name for i in bare for name in terms.traits_of(i))
    remedy = f"Add one: {terms.cure(bare)}."
    if animals == 2:
        remedy = "Two animals cannot separate the two, so report it as a difference between these animals."
    text = (
        f"Each animal has one value of {listing(traits)}, and no random effect by animal stands beside "
        f"{listing(map(fit.layout.design.label, bare), _MOST_SHOWN)}. So {len(fit.strata):,} steps count as "
        f"independent evidence where there are {animals:,} animals, and any difference among the animals "
        f"can pass for an effect of the trait. {remedy}"
    )
    return [Notice(text, "trait-without-effect")]


def narrow_intervals(fit: Fit) -> list[Notice]:
    """Do the habitat terms' scores scatter more among animals, or among blocks of time, than the model
    allows? The excess must be beyond chance, and large enough to matter."""
    terms, clusterings = ByAnimal(fit), _clusterings(fit)
    habitat = [i for i in fit.layout.design.predictors[0].coefficients if not _describes_movement(terms, i)]
    if not habitat or not clusterings or any(notice.code == "level-per-step" for notice in fit.warnings):
        return []
    linear = Linearised.of(fit, [clusters.of_step for clusters in clusterings])
    indices, level = np.array(linear.indices), _FALSE_ALARMS / len(habitat) / len(clusterings)
    ratios, clear = [], []
    for clusters in clusterings:
        robust = sandwich(linear, clusters.of_step)
        chance = special.chdtrc(robust.dispersion_df, robust.dispersion * robust.dispersion_df)
        ratio = robust.se / linear.se
        narrow = np.isin(indices, habitat) & (ratio >= TOO_NARROW)
        ratios.append(dict(zip(indices[narrow].tolist(), ratio[narrow].tolist(), strict=True)))
        clear.append(set(indices[narrow & (chance < level)].tolist()))
    if not any(clear):
        return []
    # Few animals may prove nothing where their many blocks do. Animals are still the clusters to trust.
    which = 0 if set().union(*clear) & set(ratios[0]) else -1
    return [Notice(_narrow_text(terms, clusterings[which], ratios[which]), "narrow-intervals")]


def _clusterings(fit: Fit) -> list[Clusters]:
    """Animals, then blocks of time: those that there are."""
    found = [by_columns(fit.strata, ["id"])]
    with contextlib.suppress(InputError):  # a table may have no times
        found.append(default_blocks(fit.strata, _BLOCKS))
    return [clusters for clusters in found if clusters.size > 1]


def _describes_movement(terms: ByAnimal, coefficient: int) -> bool:
    """As `log(step_length)` does in a habitat formula."""
    varying = set(filter(terms.fit.strata.varies, terms.variables_of(coefficient)))
    return bool(varying) and varying <= {"step_length", "turn_angle"}


def _narrow_text(terms: ByAnimal, clusters: Clusters, ratios: dict[int, float]) -> str:
    worst = sorted(ratios, key=lambda i: -ratios[i])
    shown = [f"{ratios[i]:.1f} for {terms.fit.layout.design.label(i)!r}" for i in worst[:_MOST_SHOWN]]
    more = f", and at least {TOO_NARROW} for {len(worst) - len(shown)} more" * (len(worst) > len(shown))
    text = (
        f"The habitat intervals are too narrow, because selection differs among the {clusters.description} "
        f"by more than the model allows. Robust standard errors are larger by a factor of {', '.join(shown)}"
        f"{more}. "
    )
    robust = "ssf.robust_errors(fit, by='id')" if clusters.by == "id" else "ssf.robust_errors(fit)"
    # A term with `id` in it already gives each animal its own coefficient.
    pooled = [i for i in sorted(ratios) if not terms.varies(i) and "id" not in terms.variables_of(i)]
    if clusters.by != "id" or not pooled:
        return f"{text}Report the intervals of {robust}, or add a term for what changes, such as the season."
    few = " With so few animals, fit that with sample()." * (clusters.size < _MANY_ANIMALS)
    return (
        f"{text}Give each animal its own coefficients: {terms.cure(pooled)}.{few} To keep this model, report "
        f"the intervals of {robust}."
    )
