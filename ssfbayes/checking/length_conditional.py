"""Selection given each step's length, which no model of the lengths can bias.

Given its length L, a step chooses among points k on a circle round its start, with probability

    q[s, k] ∝ w(z[s, k]) g(α[s, k] | L[s]).

The density of lengths cancels, and with it rest, travel and changes of speed. Long steps may be straighter,
so the concentration of g is a spline of log L. A straight line in its place leaves a fifth of the bias.

The check is Hausman's (1978, Econometrica 46, 1251-1271). With u[s] and I the scores and information of the
conditional (c) and the full (f) likelihood, the two estimates differ by about

    Σₛ (I_c⁻¹ u_c[s] − I_f⁻¹ u_f[s]).

Its variance is taken as the greater of I_c⁻¹ − I_f⁻¹, as for a correct model, and that seen among the steps.

With states, q is a mixture of the states' own, weighted by their probabilities given the earlier steps and L.
Those weights are the fit's, so the check then asks only whether the lengths mislead within each state.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ssfbayes.checking.choices import Choices
from ssfbayes.checking.counts import Information
from ssfbayes.checking.cures import with_another_state
from ssfbayes.checking.finding import LENGTH_CONDITIONAL, SLIGHT_SHIFT, Finding, habitat_errors
from ssfbayes.distributions import Uniform, VonMises
from ssfbayes.errors import InputError, checks_keywords
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.inference.score_test import scaled_inverse
from ssfbayes.model import Model
from ssfbayes.prediction.movement import MOVES
from ssfbayes.strata.covariates import require_same_habitat
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.make import remake
from ssfbayes.strata.methods.circle import Circle
from ssfbayes.strata.strata import Strata
from ssfbayes.terms.amendments import joined
from ssfbayes.terms.design import Design
from ssfbayes.terms.formula.algebra import Formula, parse, term_label
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.formula.learning import learn
from ssfbayes.terms.formula.syntax import name_node
from ssfbayes.terms.priors.names import correlation_names
from ssfbayes.terms.priors.prior import Prior

_DIRECTIONS = 24
_FEWEST_FOR_SPLINE = 200  # steps
_LEAST_ERROR = 0.2  # of the difference, in the fit's standard errors; integration error can be as large
_MOST_ITERATIONS = 12
_LONGEST_MOVE = 3.0  # of log q at any point in one iteration, so that a rare class cannot run away
_BARELY_KNOWN = 25  # a conditional variance of this many times the fit's


@checks_keywords
def condition_on_length(fit: Estimate | Posterior) -> Estimate:
    """Estimate the same selection again, given each step's length.

    Each step is compared only with other directions at the same distance from its start. So bouts of rest
    and travel, changes of speed and a wrong step family cannot bias the result, and its intervals are a
    little wider. It needs the rasters. Random effects and priors of the habitat terms are kept.

    Parameters
    ----------
    fit : Estimate or Posterior

    Returns
    -------
    Estimate
        Of a conditional logistic regression, with the habitat terms of `fit` and terms for the turns. It has
        no step lengths, so it cannot be simulated, or compared with `fit` by AIC. It is from `find_mle` if
        `fit` was, or if `fit` has priors on priors, and otherwise from `find_map`. For a posterior, call
        ``result.model.sample(result.strata)``.

    Examples
    --------
    >>> conditional = ssf.condition_on_length(ssf.Model("forage").find_map(strata))
    >>> conditional.summary().index[0]
    'beta_h[forage]'
    """
    fitted = fit_of(fit, "condition_on_length")
    if fitted.model.states:
        raise InputError(
            "States are told apart by their steps' lengths, which condition_on_length sets aside. Call it on "
            "a fit without states, for the selection of all states together. ssf.check(fit) makes the "
            "comparison state by state."
        )
    old, parsed = fitted.model, fitted.model._behaviour.habitat
    if not isinstance(parsed, Formula):
        raise InputError(
            "condition_on_length adds terms to a formula, and this model has a selection function. Fit a "
            "formula that is close to it."
        )
    circles = _circles(fitted.strata, _DIRECTIONS)
    varying = {
        term: {n for part in term for n in part.variables if circles.varies(n)} for term in parsed.terms
    }
    if all(names <= set(MOVES) for names in varying.values()):
        raise InputError("This model has no habitat term to estimate. Add a layer to its formula.")
    # Terms in the length alone cancel, and the user's own in the turn would be collinear with those added.
    cancelled = [term_label(term) for term, names in varying.items() if names and names <= set(MOVES)]
    text, turns = _turns(fitted, circles)
    formula, group = joined(" - ".join([parsed.text.strip(), *cancelled]), [text]), old.random_effects
    if group and not parsed.random:  # written out, so that the spline's weights do not vary too
        own = [label for label in map(term_label, parsed.terms) if label not in cancelled]
        formula, group = f"{formula} + ({' + '.join(own)} + cos(turn_angle) || {name_node(group).text})", None
    priors = _habitat_priors(fitted, cancelled, turns.names)
    model = Model(formula, step=None, turn=None, random_effects=group, priors=priors)
    # As a table, these points cannot be mistaken for ones that approximate an integral.
    places = circles.values(name for name in ("x", "y") if name in parsed.variables)
    table = Strata(replace(circles, method="table", points=circles.points | places, radius=None))
    return (
        model.find_map(table)
        if fitted.has_priors and not fitted.layout.hyperparameters
        else model.find_mle(table)
    )


def _turns(fit: Fit, circles: StrataData) -> tuple[str, Columns]:
    """The terms of log g, as text and as columns."""
    # States have their own concentrations already, and each spans too few of a spline's knots.
    many = not fit.model.states and circles.table["step_length"].nunique() >= _FEWEST_FOR_SPLINE
    length = "ns(log(step_length), df=4)" if many else "scale(log(step_length))"
    text = f"cos(turn_angle) + cos(turn_angle):{length}"
    if not all(isinstance(one.turn, VonMises | Uniform | None) for one in fit.model._behaviours):
        text += " + cos(2 * turn_angle)"
    return text, learn(parse(text, intercept=False, where="the turns"), circles.observed().values(MOVES))


def _habitat_priors(fit: Fit, cancelled: list[str], turns: tuple[str, ...]) -> dict[str, Prior]:
    """The priors that were given for habitat terms. One for their whole block was not meant for the turns."""
    design, given = fit.design, fit.model.priors
    bare = [
        one.given_as for one in fit.layout.priors if one.label.startswith("beta_h[") and one.given_as in given
    ]
    kept = [name for name in given if name.startswith(("beta_h", "sd_h")) or name in bare]
    for group in design.groups:
        if any(sum(column < design.n_habitat for column in block) > 1 for block in group.blocks):
            kept += [name for name in correlation_names(group.name) if name in given]
    priors = {name: given[name] for name in kept if not {name, name.partition("[")[2][:-1]} & set(cancelled)}
    if "beta_h" in priors:
        priors |= {f"beta_h[{term}]": Prior("Normal", mu=0, sigma=5) for term in turns}
    return priors


def _circles(strata: StrataData, directions: int) -> StrataData:
    if not strata.made:
        raise InputError(
            "A table has no rasters in which to read other directions. Start from tracks, with make_strata."
        )
    circles = remake(strata, method="uniform", n_points=directions, variant=Circle)
    require_same_habitat(strata, circles)
    return circles


@dataclass(frozen=True)
class _Directions:
    """One state's log q = offset + change · columns, about the fit's own coefficients for each animal."""

    offset: np.ndarray  # [step, point]
    columns: np.ndarray  # [column, step, point]: the habitat's, then the turns'

    @classmethod
    def of(cls, fit: Fit, design: Design, circles: StrataData, coefficients: np.ndarray) -> "_Directions":
        data, inside = circles.values({*design.variables, *MOVES}), circles.inside()
        with np.errstate(all="ignore"):
            offset, habitat = design.log_w_and_gradient(data, coefficients[..., : design.n_habitat], inside)
            if design.turn:
                offset = offset + design.log_density(
                    design.turn, data["turn_angle"], design.links(data, coefficients)
                )
            turns = _turns(fit, circles)[1].evaluate(data)
            columns = np.zeros((len(habitat) + len(turns), *inside.shape), np.float32)
            for column, values in zip(columns, [*habitat, *turns], strict=True):
                np.subtract(values, values[:, :1], out=column, where=inside, casting="unsafe")
        if not np.isfinite(columns).all():
            raise InputError("A habitat term is not finite at some places as far away as a step's end.")
        return cls(np.where(inside, offset, -np.inf), columns)

    def shift(self, change: np.ndarray) -> np.ndarray:
        return np.tensordot(change.astype(np.float32), self.columns, 1)


@dataclass(frozen=True)
class _Conditional:
    """Its coefficients are each state's habitat terms and turns, one state after another."""

    states: list[_Directions]
    shares: np.ndarray  # [state, step], given the earlier steps and the step's length
    own: list[np.ndarray]  # the places of each state's coefficients

    @classmethod
    def of(cls, choices: Choices) -> "_Conditional":
        fit, central = choices.fit, choices.fit.unit_coefficients()
        circles = _circles(choices.strata, min(_DIRECTIONS, max(choices.strata.n_points, 8)))
        coefficients = central[fit.units.of_step[choices.steps]][:, None]
        states = [
            _Directions.of(fit, own, circles, coefficients[..., at])
            for _, own, at in fit.layout.design.states
        ]
        shares = np.ones((1, len(choices)))
        if fit.model.states:  # a step's density is that of its length, times q of its direction
            smoother = fit.smoother(central)
            with np.errstate(divide="ignore"):
                joint = (np.log(smoother.predicted()) + smoother.log_emissions)[:, choices.steps]
            shares = special.softmax(joint - [special.log_softmax(s.offset, 1)[:, 0] for s in states], axis=0)
        ends = np.cumsum([len(state.columns) for state in states])
        return cls(states, shares, np.split(np.arange(ends[-1]), ends[:-1]))

    def maximise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By Fisher scoring: the change in the coefficients, its covariance, and each step's scores."""
        pairs = list(zip(self.states, self.own, strict=True))
        change = np.zeros(self.own[-1][-1] + 1)
        weighted = np.empty((len(change), *self.states[0].offset.shape))  # each point's scores times √q
        for _ in range(_MOST_ITERATIONS):
            each = np.array([special.softmax(s.offset + s.shift(change[at]), axis=1) for s, at in pairs])
            joint = self.shares[:, :, None] * each
            root = np.sqrt(np.maximum(joint.sum(axis=0), 1e-300))
            for (state, at), q, part in zip(pairs, each, joint / root, strict=True):
                for index, column in zip(at, state.columns, strict=True):
                    weighted[index] = (column - np.einsum("sk,sk->s", column, q)[:, None]) * part
            flat, scores = weighted.reshape(len(change), -1), (weighted[:, :, 0] / root[:, 0]).T
            covariance = scaled_inverse(flat @ flat.T)[0]
            move = covariance @ scores.sum(axis=0)
            if move @ scores.sum(axis=0) < 1e-3:
                break
            reach = np.abs(self.shares[:, :, None] * [state.shift(move[at]) for state, at in pairs]).max()
            change += move * min(1, _LONGEST_MOVE / reach)
        return change, covariance, scores


def findings(choices: Choices, layers: list[str], information: Information) -> list[Finding]:
    """A row for each layer in the model, on its coefficient that differs most surely."""
    fit, design = choices.fit, choices.fit.layout.design
    if not (layers := [name for name in layers if name in design.habitat_variables]):
        return []
    model, habitats = _Conditional.of(choices), [state.design.habitat for state in design.states]
    change, covariance, scores = model.maximise()
    at = np.concatenate([own[: len(one.names)] for own, one in zip(model.own, habitats, strict=True)])
    count, full = design.n_habitat, information.inverse()
    # A prior keeps the fit off the maximum of its own likelihood, which is the one to compare with.
    difference = change[at] - (full @ information.score)[:count]
    influence = (scores @ covariance)[:, at] - (information.scores @ full)[:, :count]
    conditional, own = np.diag(covariance)[at], np.diag(full)[:count]
    variance = np.max(
        [conditional - own, len(choices) * influence.var(axis=0), _LEAST_ERROR**2 * own], axis=0
    )
    errors, estimates = habitat_errors(fit), fit.coefficients()
    comparable = np.flatnonzero(np.isfinite(errors) & (conditional > 0) & (conditional < _BARELY_KNOWN * own))
    variables = [
        one.variables_of(column) if isinstance(one, Columns) else one.variables
        for one in habitats
        for column in range(len(one.names))
    ]
    found = []
    for layer in layers:
        columns = [c for c in comparable.tolist() if layer in variables[c]]
        if not columns:
            note = "Steps of one length say too little about its coefficients."
            found.append(Finding(LENGTH_CONDITIONAL, layer, note=note))
            continue
        z = np.abs(difference[columns]) / np.sqrt(variance[columns])
        worst, p = columns[int(z.argmax())], min(1.0, 2 * len(columns) * float(special.ndtr(-z.max())))
        size = float(abs(difference[worst]) / errors[worst])
        note = (
            f"Given each step's length, {design.label(int(worst))} is about "
            f"{estimates[worst] + difference[worst]:.3g}, against the fit's {estimates[worst]:.3g}."
        )
        remedy, cure = _remedy(fit)
        detail = (
            f"That is {size:.1f} standard errors away, so the estimate rests on a model of step lengths that "
            f"does not hold. {remedy}"
        )
        found.append(
            Finding(LENGTH_CONDITIONAL, layer, size, p, note, size < SLIGHT_SHIFT, detail, cure=cure)
        )
    return found


def _remedy(fit: Fit) -> tuple[str, str]:
    """In words, and as a cure."""
    if fit.model.states:
        causes = "A further behaviour does this, and so do a wrong family and habitat that changes speed."
        return f"{causes} Mend any other misfit of the lengths first.", with_another_state(fit)
    text = (
        "Bouts of rest and travel do this, and so does habitat that changes speed. Report the conditional "
        "estimates, which need no such model."
    )
    return text, "ssf.condition_on_length(fit)" * isinstance(fit.design.habitat, Columns)
