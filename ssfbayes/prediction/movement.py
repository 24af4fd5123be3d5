"""The movement kernel: how an animal would move if the habitat were the same everywhere.

For a step of length L and turn α, with step and turn families f and g,

    p(L, α) ∝ f(L) g(α) w(L, α),    L ≥ min_length,

where w keeps only the habitat formula's terms in L and α. Such terms tilt the families, as in integrated step
selection analysis (Avgar, Potts, Lewis & Boyce 2016, Methods in Ecology and Evolution). The marginal
densities and the means are found by Gauss-Legendre quadrature, on arrays of [node, 1 + draw].
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfbayes.distributions.numerical import gauss_rule
from ssfbayes.errors import InputError, checks_keywords, unknown
from ssfbayes.factor import Values
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.machine.memory import chunks
from ssfbayes.prediction.conditions import Conditions, ConditionValues, conditions_text, join_columns
from ssfbayes.prediction.strength import interacting_variables
from ssfbayes.prediction.subjects import Animals, States, check_level, chosen_states, subjects, summarise
from ssfbayes.terms.design import Design, State

MOVES = ("step_length", "turn_angle")
_JOINT_DRAWS = 400  # where lengths and turns must be integrated together
_NEGLIGIBLE = 1e-4  # more than this in the outermost panel means that the integral does not converge


@checks_keywords
def movement_kernel(
    fit: Estimate | Posterior,
    density: str | None = None,
    *,
    values: ArrayLike | None = None,
    state: States | None = None,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    """The selection-free movement kernel: its means, or the density of its lengths or turns.

    It is how the animal would move in uniform habitat, and so differs from the observed steps. Terms of the
    habitat formula that hold `step_length` or `turn_angle` are part of it. With `min_length`, it describes
    the steps that reach that length, as the fit does.

    Parameters
    ----------
    fit : Estimate or Posterior
    density : "step_length" or "turn_angle", optional
        A density, per metre or per radian, in place of the means.
    values : array, optional
        Where to evaluate the density. The default spans the observed steps.
    state : str or list of str, optional
        For a model with states: these alone, in place of all. Each state's density integrates to one.
    at : dict or DataFrame, optional
        Values of the covariates that movement depends on. A dict's lists give every combination. Those
        left out take their median or commonest observed value, or a named animal's own for a trait.
    animal : str or list of str, optional
        These animals' own coefficients. The default is a typical animal, whose random effects are zero.
    new_animal : bool
        An animal that was not tracked: the interval then includes the variation among animals.
    level : float
        The probability of the equal-tailed interval.

    Returns
    -------
    pandas.DataFrame
        `animal` if any was named, `state` if the model has states, every covariate's value, and then
        `quantity`, `estimate`, `se`, `lower` and `upper`. The quantities are `mean_step_length` (m), `speed`
        (m/h, in straight lines between fixes; absent where the interval is unknown) and `mean_cosine` of the
        turns. A density has the columns `step_length` or `turn_angle`, and `density`, in place of `quantity`
        and `estimate`.

    Examples
    --------
    >>> ssf.movement_kernel(fit)["quantity"].tolist()
    ['mean_step_length', 'speed', 'mean_cosine']
    >>> turns = ssf.movement_kernel(fit, "turn_angle")
    """
    return movement_table(
        fit_of(fit, "movement_kernel"), density, values, at, animal, new_animal, level, state
    )


def movement_table(
    fit: Fit,
    density: str | None = None,
    values: ArrayLike | None = None,
    at: ConditionValues | None = None,
    animal: Animals | None = None,
    new_animal: bool = False,
    level: float = 0.95,
    state: States | None = None,
) -> pd.DataFrame:
    level, conditions, states = check_level(level), movement_conditions(fit), chosen_states(fit, state)
    points = _points(fit, density, values)
    held = conditions.combinations(at, "at")
    conditions.warn_beyond(held)
    joint = any(len(_tilted(fit, one)) == 2 for one in states)
    tables = []
    for subject in subjects(fit, animal, new_animal, _JOINT_DRAWS if joint else None):
        table = conditions.completed(held, subject.steps)
        for one, row in itertools.product(states, range(len(table))):
            here = table.iloc[[row]]
            kernel = _kernel(fit, one, here, subject.coefficients)
            where = f" of the state {one.name!r}" * bool(one.name)
            where += f" at {conditions_text(here.iloc[0].to_dict())}" if conditions.variables else ""
            if density is None:
                means = kernel.means(fit.strata.interval, where)
                results = summarise(fit, np.array(list(means.values())), level)
                results.insert(0, "quantity", list(means))
            else:
                results = summarise(fit, kernel.density(density, points, where), level, "density")
                results.insert(0, density, points)
            tables.append(subject.named(join_columns(here.iloc[[0] * len(results)], results), one.name))
    return pd.concat(tables, ignore_index=True)


def movement_conditions(fit: Fit, states: Sequence[State] = ()) -> Conditions:
    """The covariates of the kernels of `states`, or of all."""
    designs = [state.design for state in states or chosen_states(fit)]
    if not designs[0].step:
        raise InputError(
            "This model takes the movement kernel as known, so it has not estimated one. Fit it with step= "
            "and turn=, on strata from make_strata or from read_strata with proposal=."
        )
    movement = [columns for design in designs for columns in design.movement.values()]
    conditions = Conditions(
        fit.strata, [*(design.habitat for design in designs), *movement], "the movement kernel"
    )
    wanted = {name for columns in movement for name in columns.variables}
    wanted = (wanted | interacting_variables(fit, MOVES, states)) - set(MOVES)
    conditions.variables = [name for name in conditions.variables if name in wanted]
    return conditions


def _tilted(fit: Fit, state: State) -> frozenset[str]:
    return frozenset(interacting_variables(fit, MOVES, [state]) & set(MOVES))


def _kernel(fit: Fit, state: State, here: pd.DataFrame, coefficients: np.ndarray) -> "Kernel":
    """One state's, under the conditions in the one row of `here`."""
    conditions, tilted = movement_conditions(fit, [state]), _tilted(fit, state)
    # What cancels still needs a value for the formula to be worked out.
    others = Conditions(fit.strata, [state.design.habitat] if tilted else [], conditions.where)
    spare = {name: others.typical(name) for name in others.variables if name not in conditions.variables}
    data = others.data(pd.DataFrame(spare, [0])) | conditions.data(here[conditions.variables])
    return Kernel(state.design, data, coefficients[:, state.indices], fit.strata.min_length, tilted)


def lengths_up_to(fit: Fit, longest: float) -> np.ndarray:
    """The points of a curve, which crowd where densities change fastest."""
    shortest = fit.strata.min_length
    return shortest + (longest - shortest) * np.linspace(0, 1, 201)[1:] ** 1.5


def _points(fit: Fit, density: str | None, values: ArrayLike | None) -> np.ndarray:
    if density is not None and (not isinstance(density, str) or density not in MOVES):
        raise unknown("density", density, MOVES)
    if values is None:
        if density == "turn_angle":
            return np.linspace(-np.pi, np.pi, 121)
        return lengths_up_to(fit, fit.strata.table["step_length"].quantile(0.99))
    if density is None:
        raise InputError("values are the points of a density. Say which: 'step_length' or 'turn_angle'.")
    try:
        points = np.asarray(values, float).ravel()
    except (TypeError, ValueError):
        points = np.empty(0)
    lengths = density == "step_length"
    if not points.size or not (np.isfinite(points) & (points > 0 if lengths else abs(points) < 3.1416)).all():
        need = "lengths above zero, in metres" if lengths else "angles from -π to π, in radians"
        raise InputError(f"values must be {need}, not {values!r}.")
    return points


@dataclass(frozen=True)
class Kernel:
    """φ times whatever in w depends on `tilted`, under one set of conditions, normalised by quadrature."""

    design: Design
    data: dict[str, Values]
    coefficients: np.ndarray  # [draw, coefficient]
    min_length: float
    tilted: frozenset[str]

    def means(self, interval: pd.Timedelta | None, where: str) -> dict[str, np.ndarray]:
        length, mass, _ = self._masses("step_length", where)
        self._require_convergence("step_length", length[:, None] * mass, where)
        angle, turn_mass, _ = self._masses("turn_angle", where)
        means = {"mean_step_length": length @ mass}
        if interval is not None:
            means["speed"] = means["mean_step_length"] / (interval / pd.Timedelta("1h"))
        return means | {"mean_cosine": np.cos(angle) @ turn_mass}

    def density(self, variable: str, points: np.ndarray, where: str) -> np.ndarray:
        """[point, draw]"""
        if variable == "turn_angle" and len(self.tilted) == 2:
            self._masses("step_length", where)  # the turns' density sums over lengths, which must converge
        density = np.exp(self._log_marginal(variable, points) - self._masses(variable, where)[2])
        return np.where((points[:, None] < self.min_length) & (variable == "step_length"), 0.0, density)

    def _masses(self, variable: str, where: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes, each one's probability [node, draw], and the log of the normalising constant."""
        nodes, weights = self._quadrature_rule(variable)
        logs = self._log_marginal(variable, nodes) + np.log(weights)[:, None]
        total = _log_sum_exp(logs, 0)
        with np.errstate(invalid="ignore"):
            mass = np.exp(logs - total)
        self._require_convergence(variable, mass, where)
        return nodes, mass, total

    def _require_convergence(self, variable: str, mass: np.ndarray, where: str) -> None:
        ends = mass[-6:].sum(axis=0) + mass[:6].sum(axis=0) * (not self.min_length)
        failed = ~(ends * (variable == "step_length") < _NEGLIGIBLE * mass.sum(axis=0))
        if not failed.any():
            return
        how_often = "" if failed[0] else f" in {failed[1:].mean():.1%} of the draws"
        cause = (
            "The habitat formula's terms in step_length or turn_angle outweigh the families' own decline. "
            "Move them to a movement formula, as in ssf.Gamma(mean='elev_start')."
            if self.tilted
            else "The step family is too heavy-tailed or uncertain there. Use more data or tighter priors."
        )
        raise InputError(f"The movement kernel{where} has no finite total or mean{how_often}. {cause}")

    @np.errstate(all="ignore")
    def _log_marginal(self, variable: str, points: np.ndarray) -> np.ndarray:
        """[point, draw], up to a constant for each draw."""
        design, other = self.design, MOVES[1 - MOVES.index(variable)]
        families = {name: family for family, name in design.families}
        joint = len(self.tilted) == 2
        nodes, weights = self._quadrature_rule(other) if joint else (np.ones(1), np.ones(1))
        result = np.empty((len(points), len(self.coefficients)))
        for draws in chunks(len(self.coefficients), max(len(points) * len(nodes) // 16, 1)):
            coefficients = self.coefficients[None, draws]
            links = design.links(self.data, coefficients)
            result[:, draws] = design.log_density(families[variable], points[:, None], links)
            if variable not in self.tilted:
                continue
            data = self.data | {variable: points[:, None], other: nodes[:, None, None]}
            log_w = design.log_w_and_gradient(data, coefficients[..., : design.n_habitat])[0]
            if joint:
                log_w = log_w + design.log_density(families[other], nodes[:, None, None], links)
                log_w = _log_sum_exp(log_w + np.log(weights)[:, None, None], 0)
            result[:, draws] += log_w
        # Far in the tails, a user's plainly written density overflows to NaN where it is really zero.
        return result if families[variable]._builtin else np.where(np.isnan(result), -np.inf, result)

    def _quadrature_rule(self, variable: str) -> tuple[np.ndarray, np.ndarray]:
        """Gauss panels that follow the central kernel's quantiles, and widen from there into the tails."""
        design = self.design
        family = next(family for family, name in design.families if name == variable)
        natural = design.natural(family, design.links(self.data, self.coefficients[0]))
        shares = np.array([1e-9, 1e-5, 1e-3, 0.02, 0.15, 0.5, 0.85, 0.98, 1 - 1e-3, 1 - 1e-5, 1 - 1e-9])
        quantiles = family.ppf(shares, **{name: np.ravel(value)[0] for name, value in natural.items()})
        if variable == "turn_angle":
            edges = np.r_[np.linspace(-np.pi, np.pi, 9), quantiles[2:-2]]
        else:
            logs = np.log(np.maximum(quantiles, 1e-100))
            reach = np.r_[-(1.5 ** np.arange(4, 14)), np.arange(-4, 5, 0.75), 6, 7.5, 9, 12, 16, 22, 30]
            edges = np.r_[logs, logs[5] + reach]
            if self.min_length:
                edges = np.maximum(edges, np.log(self.min_length))
        edges = np.unique(edges.round(12))
        place, weight = gauss_rule(6)
        width = np.diff(edges)[:, None]
        nodes, weights = (edges[:-1, None] + width * place).ravel(), (width * weight).ravel()
        return (nodes, weights) if variable == "turn_angle" else (np.exp(nodes), weights * np.exp(nodes))


@np.errstate(all="ignore")
def _log_sum_exp(logs: np.ndarray, axis: int) -> np.ndarray:
    top = np.maximum(logs.max(axis=axis), -1e300)
    return top + np.log(np.exp(logs - top).sum(axis=axis))
