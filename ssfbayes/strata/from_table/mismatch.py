"""Were a table's available points drawn from the proposal that the user declares?

If so, their quantiles u under it are uniform. All the animals together are tested by Kolmogorov's distance.
Errors that differ among animals cancel there, so the animals are also compared, by Neyman's smooth test: the
means of the Legendre polynomials √3 (2u − 1) and √5 (6u² − 6u + 1) over n points have variance 1 / n. The
first measures a shift, and the second a change of spread.
"""

import numpy as np
from scipy import special

from ssfbayes.errors import Doubt, listing
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.proposals.proposal import COLUMNS, FEWEST_TO_FIT, Proposal

_FALSE_ALARMS = 0.001  # for each of the tests among animals
_SMALLEST_GAP = 0.03  # between two CDFs
_SMALLEST_SPREAD = 0.03  # of the polynomials' means; mean steps that differ by 3% give about this
_POINTS_IN_ALL, _POINTS_OF_AN_ANIMAL = 100_000, 500
_MOST_LISTED = 20


def doubts_of_proposal(strata: StrataData, proposal: Proposal) -> tuple[Doubt, ...]:
    """One for the lengths and one for the turns, if they do not follow this resolved proposal."""
    steps_of = strata.table.groupby("id", sort=False, observed=True).indices
    allowed = max(_POINTS_IN_ALL / len(steps_of), _POINTS_OF_AN_ANIMAL)
    some = {str(a): rows[:: 1 + int(strata.sizes[rows].sum() // allowed)] for a, rows in steps_of.items()}
    doubts = []
    for kind, name in COLUMNS.items():
        if name not in strata.names:
            continue
        marginal, points, quantiles = proposal._marginal(kind), {}, {}
        for animal, rows in some.items():
            values = strata.numbers(name, rows)[:, 1:]
            # Points outside the study region were drawn too, and without them the rest would look wrong.
            drawn = (np.arange(1, strata.n_points) < strata.sizes[rows, None]) & np.isfinite(values)
            drawn &= (values > 0) | (kind == "turn")
            if drawn.any():
                points[animal] = values[drawn]
                quantiles[animal] = marginal.cdf(np.where(drawn, values, 1.0), rows)[drawn]
        pooled = np.concatenate([np.empty(0), *quantiles.values()])
        if odd := _odd_animals(quantiles):
            text = (
                f"The available points' {name} does not follow the proposal for every animal, and least for "
                f"{listing(odd, 3)}. They were probably drawn from each animal's own distribution, and the "
                "differences in movement among animals will then be wrong. Give the Proposal each animal's "
                f"own values{_own_values(proposal, kind, points, list(some))}, or name the points' density "
                "with log_h=."
            )
        elif (gap := _kolmogorov_distance(pooled)) > max(_SMALLEST_GAP, 2.5 / np.sqrt(max(pooled.size, 1))):
            text = (
                f"The available points' {name} does not follow the proposal: their CDFs differ by up to "
                f"{gap:.2f}. Movement estimates will be wrong unless the points were drawn from it. "
                "Check its parameters and units; for a gamma, step_mean is shape × scale."
            )
        else:
            continue
        doubts.append(Doubt(text, code="proposal-mismatch", variables=(name,)))
    return tuple(doubts)


def _kolmogorov_distance(u: np.ndarray) -> float:
    """Kolmogorov's distance from the uniform distribution."""
    return float(np.abs(np.sort(u) - (np.arange(u.size) + 0.5) / max(u.size, 1)).max(initial=0))


def _odd_animals(quantiles: dict[str, np.ndarray]) -> list[str]:
    """The animals whose quantiles are least uniform, worst first; none if the animals do not differ."""
    if len(quantiles) < 2:
        return []
    counts = np.array([u.size for u in quantiles.values()])
    means = np.array(
        [[3**0.5 * np.mean(2 * u - 1), 5**0.5 * np.mean(6 * u * (u - 1) + 1)] for u in quantiles.values()]
    )
    squares = counts * ((means - np.average(means, axis=0, weights=counts)) ** 2).sum(axis=1)
    # Many animals that are each a little off, or one that is far off.
    freedom = 2 * (len(counts) - 1)
    many = squares.sum() > max(
        special.chdtri(freedom, _FALSE_ALARMS), freedom + counts.sum() * _SMALLEST_SPREAD**2
    )
    one = squares > np.maximum(
        special.chdtri(2, _FALSE_ALARMS / len(counts)), 2 + counts * (2 * _SMALLEST_SPREAD) ** 2
    )
    if not (many or one.any()):
        return []
    names, misfit = list(quantiles), counts * (means**2).sum(axis=1)
    return [names[i] for i in np.argsort(-misfit)[:3] if misfit[i] > misfit.max() / 4]


def _own_values(proposal: Proposal, kind: str, points: dict[str, np.ndarray], animals: list[str]) -> str:
    """Keywords for `Proposal`, fitted to each animal's available points."""
    family = proposal._families[kind]
    if family is None or not family.parameters:
        return " and its right family"
    fitted = {a: family._fit(v) for a, v in list(points.items())[:_MOST_LISTED] if v.size >= FEWEST_TO_FIT}
    rest = ["..."] * (len(fitted) < len(animals))
    shown = list(fitted)[:2] if rest else list(fitted)
    keywords = [
        f"{kind}_{name}={{{', '.join([*(f'{a!r}: {fitted[a][name]:.4g}' for a in shown), *rest])}}}"
        for name in family.parameters
    ]
    return f", which the points put at about {', '.join(keywords)}"
