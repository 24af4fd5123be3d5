"""The names under which users give priors: the more specific name wins."""

import re
from collections.abc import Iterable, Mapping
from itertools import pairwise

from ssfbayes.errors import InputError, unknown
from ssfbayes.terms.priors.prior import Prior
from ssfbayes.terms.state_names import qualified


def flatten(priors: Mapping[str, object] | None) -> dict[str, Prior]:
    """One dict of priors, with {"beta_h": {"forest": ...}} as "beta_h[forest]"."""
    example = "{'beta_h': ssf.Prior('Normal', mu=0, sigma=2)}"
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError(f"priors must be a dict, such as {example}, not {priors!r}.")
    flat: dict[str, Prior] = {}
    for key, value in (priors or {}).items():
        pairs = (
            [(f"{key}[{t}]", p) for t, p in value.items()] if isinstance(value, Mapping) else [(key, value)]
        )
        for name, prior in pairs:
            if not isinstance(name, str) or not isinstance(prior, Prior):
                raise InputError(
                    f"The prior for {name!r} must be an ssf.Prior, as in {example}, not {prior!r}."
                )
            if _plain(name) in map(_plain, flat):
                raise InputError(f"There are two priors for {name!r}. Keep one.")
            flat[name] = prior
    return flat


def coefficient_names(variable: str, term: str, natural: str | None = None, owner: str = "") -> list[str]:
    """The names that can set the prior of a population coefficient, most specific first.

    Without its `owner`, which is a state or a change of state, a name serves them all.
    """
    if natural:  # a bare "shape" would not say whether it meant the shape or its log
        own = [f"{natural}[{owner}]", f"{variable}[{qualified(owner, term)}]"] if owner else []
        return [*own, natural, f"{variable}[{term}]", variable]
    return [*(name for one in _spellings(term, owner) for name in (f"{variable}[{one}]", one)), variable]


def sd_names(variable: str, term: str, group: str, owner: str = "") -> list[str]:
    """The same for a standard deviation. Without the grouping's name, a prior serves all groupings."""
    variables = [f"{variable}_{group}", variable]
    return [*(f"{name}[{one}]" for one in _spellings(term, owner) for name in variables), *variables]


def _spellings(term: str, owner: str) -> list[str]:
    terms = qualified(owner, term), term
    return list(dict.fromkeys(spelling for one in terms for spelling in (one, _without_levels(one))))


def correlation_names(group: str) -> list[str]:
    return [f"corr_{group}", "corr"]


def find(priors: Mapping[str, Prior], names: Iterable[str]) -> tuple[str, Prior] | None:
    """The most specific of `names` that has a prior."""
    given = {_plain(name): prior for name, prior in priors.items()}
    return next(((name, given[_plain(name)]) for name in names if _plain(name) in given), None)


def check_names(given: Iterable[str], parameters: list[list[str]], *, levels_known: bool) -> None:
    """Refuse a name that sets nothing, or could mean two things."""
    for name in given:
        if not levels_known and re.search(r"\[.*\[|^(?!(beta|sd)_[hmt]).*\[", name):
            continue
        matched = [names for names in parameters if _plain(name) in map(_plain, names)]
        if not matched:
            for natural, coefficient in _two_scales(parameters):
                if coefficient == f"beta_m[{name}]":
                    raise InputError(
                        f"The prior {name!r} is ambiguous. Write {natural!r} for the natural scale, or "
                        f"{coefficient!r} for the link scale."
                    )
            valid = dict.fromkeys(one for names in parameters for one in reversed(names))
            raise unknown("name", name, [v for v in valid if v.startswith(_PREFIXES)], "priors")
        if len(blocks := sorted({names[-1] for names in matched} & {"beta_h", "beta_m", "beta_t"})) > 1:
            choices = " or ".join(f"'{block}[{name}]'" for block in blocks)
            raise InputError(f"The prior {name!r} is ambiguous. Write {choices}.")
        for natural, coefficient in _two_scales(matched):
            if name == natural and _plain(coefficient) in map(_plain, given):
                raise InputError(f"{natural!r} and {coefficient!r} are one parameter. Give it one prior.")


def _two_scales(parameters: list[list[str]]) -> list[tuple[str, str]]:
    """The names of each movement intercept on its natural scale and on its link scale."""
    pairs = (pair for names in parameters if names[-1] == "beta_m" for pair in pairwise(names))
    return [pair for pair in pairs if pair[0].startswith(("step_", "turn_")) and pair[1] != "beta_m"]


_PREFIXES = ("beta_", "sd_", "corr", "step_", "turn_")


def _without_levels(term: str) -> str:
    return re.sub(r"\[[^\[\]]*\]", "", term)


def _plain(name: str) -> str:
    return "".join(name.split())
