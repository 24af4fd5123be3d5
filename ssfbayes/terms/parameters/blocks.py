"""The kinds of parameter block. Each says what its parameters are called, and how they behave."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from ssfbayes.distributions.links import Link
from ssfbayes.errors import InputError
from ssfbayes.terms.design import Intercept
from ssfbayes.terms.parameters.assignment import Assigned

Hyperparameters = Mapping[str, np.ndarray]  # each one's draws, by name


class Variable(NamedTuple):
    """Values under the name that users see. `values` has the draw first, then each of `coords`."""

    name: str
    coords: dict[str, list[str]]
    values: np.ndarray
    title: str = ""  # of its part of the report's table

    @property
    def rows(self) -> list[str]:
        """Its rows in a summary, as ArviZ names them."""
        labels = product(*self.coords.values())
        return [f"{self.name}[{', '.join(label)}]" if label else self.name for label in labels]


@dataclass(frozen=True, eq=False, kw_only=True)
class Block:
    """Parameters of the population that share a name. As it stands, each has an independent prior.

    The methods take and give `values[draw, parameter]` of this block alone.
    """

    name: str
    coords: dict[str, list[str]]  # one dimension with its labels, or none for a single number
    positions: np.ndarray  # in the vector of all the population's parameters
    link: Link  # to the scale on which it is sampled, and on which an estimate's interval is symmetric
    priors: list[Assigned]
    title: str

    def variable(self, values: np.ndarray) -> Variable:
        return Variable(self.name, self.coords, values if self.coords else values[:, 0], self.title)

    @property
    def rows(self) -> list[str]:
        return Variable(self.name, self.coords, np.empty(0)).rows

    def derived(self, values: np.ndarray) -> list[Variable]:
        """Other rows of the summary that follow from these values."""
        return []

    def valid(self, values: np.ndarray) -> np.ndarray:
        """Values from a normal approximation, brought into the parameters' range."""
        return values

    def describe_priors(self) -> list[tuple[str, str]]:
        return [(one.label, repr(one.prior)) for one in self.priors]

    def draw_prior(self, count: int, rng: np.random.Generator, hyper: Hyperparameters) -> np.ndarray:
        columns = []
        for one in self.priors:
            try:
                columns.append(one.link.forward(one.prior._draw(count, rng, one.sampled(hyper))))
            except InputError as error:
                raise InputError(f"{one.label}: {error}") from None
        return np.column_stack(columns)

    def log_prior(self, values: np.ndarray, hyper: Hyperparameters) -> np.ndarray:
        """Each prior's log density, on the scale on which it was given."""
        pairs = zip(self.priors, values.T, strict=True)
        return np.column_stack([a.prior._log_density(a.link.inverse(x), a.sampled(hyper)) for a, x in pairs])


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficients(Block):
    """A linear predictor's weights for the population.

    The priors are on `centring @` the weights: a default prior on an intercept is set at the covariates'
    means, so that it does not depend on where their zeros are.
    """

    indices: list[int]  # among the design's coefficients
    centring: np.ndarray
    has_constants: bool  # whether any formula of the block has an intercept, and so may be centred
    intercepts: dict[int, Intercept]  # those of the kernel, by their place in the block
    limits: np.ndarray  # [2, parameter]: beyond these, a weight has no meaning

    def derived(self, values: np.ndarray) -> list[Variable]:
        title = "Movement without selection, where its covariates are zero; lengths in {unit}"
        found = []
        for name, (coords, places) in self.natural.items():
            natural = np.column_stack([self.intercepts[i].link.inverse(values[:, i]) for i in places])
            found.append(Variable(name, coords, natural if coords else natural[:, 0], title))
        return found

    @property
    def natural(self) -> dict[str, tuple[dict[str, list[str]], list[int]]]:
        """For each variable such as `step_mean`: the states that have it, if any, and its places in the
        block."""
        found = {}
        for name in dict.fromkeys(one.name for one in self.intercepts.values()):
            own = {i: one.state for i, one in self.intercepts.items() if one.name == name}
            states = [state for state in own.values() if state]
            found[name] = {f"states_{name}": states} if states else {}, list(own)
        return found

    def valid(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, *self.limits)

    def describe_priors(self) -> list[tuple[str, str]]:
        centred = np.count_nonzero(self.centring, axis=1) > 1
        pairs = zip(super().describe_priors(), centred.tolist(), strict=True)
        return [(label, prior + " at the covariates' means" * at_means) for (label, prior), at_means in pairs]

    def draw_prior(self, count: int, rng: np.random.Generator, hyper: Hyperparameters) -> np.ndarray:
        return super().draw_prior(count, rng, hyper) @ np.linalg.inv(self.centring).T

    def log_prior(self, values: np.ndarray, hyper: Hyperparameters) -> np.ndarray:
        return super().log_prior(values @ self.centring.T, hyper)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scales(Block):
    """The standard deviations of a Gaussian term's effects on one linear predictor."""

    indices: list[int]  # for each, the first of the design's coefficients whose effects it scales

    def valid(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values)


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlations(Block):
    """The correlations among a Gaussian term's effects, under one LKJ prior.

    LKJ(η) makes the partial correlations c of a C-vine independent, with (c + 1) / 2 ~ Beta(a, a), where
    a = η + depth / 2 (Lewandowski, Kurowicka & Joe 2009). A pair's `depth` counts the effects after its
    `first` in their correlated set, less one.
    """

    first: np.ndarray  # each pair's two effects, with first < second
    second: np.ndarray
    depth: np.ndarray
    n_effects: int
    swapped: list[str]  # each pair's label with its two effects the other way round

    def beta_shapes(self, hyper: Hyperparameters | None = None) -> np.ndarray:
        """a, as [pair] or [draw, pair]."""
        lkj = self.priors[0]
        return (
            np.asarray(lkj.prior._numbers(lkj.sampled(hyper) if hyper else {})["eta"])[..., None]
            + self.depth / 2
        )

    def matrix(self, values: np.ndarray) -> np.ndarray:
        """[draw, effect, effect]. An effect that does not vary has NaN for its correlations."""
        matrix = np.tile(np.eye(self.n_effects), (len(values), 1, 1))
        matrix[:, self.first, self.second] = matrix[:, self.second, self.first] = np.nan_to_num(values)
        return matrix

    def cholesky(self, partial: np.ndarray) -> np.ndarray:
        """The matrix's Cholesky factor, from the partial correlations."""
        lower = np.zeros((len(partial), self.n_effects, self.n_effects))
        lower[:, self.second, self.first] = partial
        factor = lower + np.eye(self.n_effects)
        factor[:, :, 1:] *= np.sqrt(1 - lower**2).cumprod(axis=2)[:, :, :-1]
        return factor

    def from_partial(self, partial: np.ndarray) -> np.ndarray:
        factor = self.cholesky(partial)
        return (factor @ factor.mT)[:, self.first, self.second]

    def describe_priors(self) -> list[tuple[str, str]]:
        return super().describe_priors()[:1]

    def draw_prior(self, count: int, rng: np.random.Generator, hyper: Hyperparameters) -> np.ndarray:
        shapes = self.beta_shapes(hyper)
        return self.from_partial(2 * rng.beta(shapes, shapes, (count, len(self.depth))) - 1)

    def log_prior(self, values: np.ndarray, hyper: Hyperparameters) -> np.ndarray:
        """Terms that add up to the LKJ density: det R is the product of every 1 − c²."""
        squares = np.linalg.cholesky(self.matrix(values) + 1e-12 * np.eye(self.n_effects)) ** 2
        rest = squares[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]  # of each row's length, from each column on
        log_complement = np.log(rest[:, self.second, self.first + 1] / rest[:, self.second, self.first])
        a = self.beta_shapes(hyper)
        return (a - self.depth / 2 - 1) * log_complement - (2 * a - 1) * np.log(2) - special.betaln(a, a)
