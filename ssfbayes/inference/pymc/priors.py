"""The layout's blocks as PyMC variables, each with its priors and its transform."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ssfbayes.errors import InputError
from ssfbayes.inference.pymc.store import Store
from ssfbayes.inference.pymc.transforms import Triangular, linked, natural
from ssfbayes.inference.pymc.vectors import joined, taken, times
from ssfbayes.terms.parameters.assignment import Assigned
from ssfbayes.terms.parameters.blocks import Block, Correlations
from ssfbayes.terms.parameters.labels import partial_name
from ssfbayes.terms.priors.families import COMMON, CommonFamily

Inputs = Mapping[str, TensorVariable]

# A truncated prior is cut from the whole distribution, whose CDF and quantiles PyMC knows best.
_WHOLE = {
    "TruncatedNormal": "Normal",
    "HalfNormal": "Normal",
    "HalfStudentT": "StudentT",
    "HalfCauchy": "Cauchy",
}


def add_variable(
    name: str,
    dims: Sequence[str],
    transform: Triangular,
    inputs: Inputs,
    *,
    label: str,
    draw: Callable[[Inputs, TensorVariable], TensorVariable],
    log_density: Callable[[TensorVariable, Inputs], TensorVariable],
) -> TensorVariable:
    """A free variable. `draw` also takes the size. Both functions must use the inputs that they are given.

    It starts where its transformed value is zero. That is its support point, and no `initval`, since
    `pm.do` and its kin refuse a model that has one.
    """
    keys, first = list(inputs), len(transform.parents)

    def named(given: Sequence[TensorVariable]) -> Inputs:
        return dict(zip(keys, given[first:], strict=False))

    return pm.CustomDist(
        name,
        *transform.parents,
        *inputs.values(),
        dist=lambda *given: draw(named(given), given[-1]),
        logp=lambda value, *given: log_density(value, named(given)),
        support_point=lambda rv, size, *_: transform.backward(pt.zeros(size), *rv.owner.inputs),
        class_name=label,
        default_transform=transform,
        **({"dims": tuple(dims)} if dims else {"shape": ()}),
    )


@dataclass(frozen=True, eq=False)
class AlikePriors:
    """Those of a block's priors that differ in their numbers alone, and so share a part of the graph."""

    places: list[int]
    first: Assigned
    inputs: Inputs  # the family's parameters; and for a truncated prior its bounds and the log of its mass

    @classmethod
    def of(cls, store: Store, block: Block, hyper: Inputs) -> list["AlikePriors"]:
        alike: dict[tuple, list[int]] = {}
        for place, one in enumerate(block.priors):
            prior = one.prior
            kind = prior.name, prior._own_keys, prior._cuts, one.link, *one.hyperparameters.items()
            alike.setdefault(kind, []).append(place)
        found = []
        for places in alike.values():
            first, priors = block.priors[places[0]], [block.priors[place].prior for place in places]
            inputs = {key: hyper[name] for key, name in first.hyperparameters.items()}
            numbers = [prior._numbers() for prior in priors]
            inputs |= {
                key: store(np.array([own[key] for own in numbers])) for key in numbers[0] if key not in inputs
            }
            if first.prior._is_truncated:
                lower, upper = np.array([prior._bounds for prior in priors]).T
                mass = [
                    float(p._family.log_mass(p._bounds, own)) for p, own in zip(priors, numbers, strict=True)
                ]
                inputs |= {"from": store(lower), "to": store(upper), "log_mass": store(mass)}
            found.append(cls(places, first, inputs))
        return found

    def distribution(self, inputs: Inputs, size: TensorVariable | None = None) -> TensorVariable:
        prior = self.first.prior
        if not prior._is_truncated:
            return self._untruncated(inputs, size)
        pairs = zip(("from", "to"), prior._bounds, strict=True)
        bounds = [inputs[key] if math.isfinite(bound) else None for key, bound in pairs]
        if prior._own_keys:
            with warnings.catch_warnings():
                # PyMC 5 says this of its own graph, as it looks for an inverse gamma's quantiles.
                warnings.filterwarnings("ignore", "RandomVariables .* were found in the derived graph")
                return pm.Truncated.dist(self._untruncated(inputs, whole=True), *bounds, size=size)
        return pm.Uniform.dist(*bounds, size=size) if prior._is_proper else pm.Flat.dist(size=size)

    def _untruncated(
        self, inputs: Inputs, size: TensorVariable | None = None, whole: bool = False
    ) -> TensorVariable:
        prior = self.first.prior
        name, parameters = prior.name, {key: inputs[key] for key in prior._own_keys}
        if isinstance(prior._family, CommonFamily) and (whole or prior._family is COMMON["Normal"]):
            name = _WHOLE.get(name, name)
        if name == "Cauchy":
            parameters.setdefault("alpha", 0.0)
        return getattr(pm, name if parameters or name == "HalfFlat" else "Flat").dist(**parameters, size=size)

    def log_density(self, value: TensorVariable, inputs: Inputs) -> TensorVariable:
        x, log_jacobian = natural(self.first.link, value)
        density = pm.logp(self._untruncated(inputs), x) + log_jacobian
        if not self.first.prior._is_truncated:
            return density
        return pt.switch(
            (x >= inputs["from"]) & (x <= inputs["to"]), density - self.log_mass(inputs), -np.inf
        )

    def log_mass(self, inputs: Inputs) -> TensorVariable:
        """Within the bounds. It is a constant, and needs no CDF, unless a parameter is sampled."""
        if not self.first.hyperparameters:
            return inputs["log_mass"]
        try:
            below, up_to = (pm.logcdf(self._untruncated(inputs), inputs[key]) for key in ("from", "to"))
        except NotImplementedError:
            raise InputError(
                f"The prior for {self.first.label} is truncated and has a sampled parameter, which needs its "
                f"CDF, and PyMC has none for {self.first.prior.name}. Give numbers, or use another "
                f"distribution."
            ) from None
        # An end that is not cut stays out, since the CDF's gradient there may be NaN.
        cut_below, cut_above = self.first.prior._cuts
        up_to = up_to if cut_above else 0.0
        return up_to + pt.log1mexp(below - up_to) if cut_below else up_to


def add_block(
    store: Store,
    block: Block,
    parts: list[AlikePriors],
    transform: Triangular,
    centring: TensorVariable | None = None,
) -> TensorVariable:
    """A variable in which each entry has its own prior. With `centring`, priors are on `centring @` it."""
    inputs = {f"{n} {key}": value for n, part in enumerate(parts) for key, value in part.inputs.items()}
    if mixed := len(parts) > 1:
        inputs |= {f"{n} places": store(part.places) for n, part in enumerate(parts)}
        inputs["order"] = store(np.argsort(np.concatenate([part.places for part in parts])))
    if centring is not None:
        inputs |= {"centring": centring, "uncentring": transform.parents[-1]}

    def own(given: Inputs, n: int) -> Inputs:
        values = {key: given[f"{n} {key}"] for key in parts[n].inputs}
        return values if block.coords else {key: x[0] if x.ndim else x for key, x in values.items()}

    def draw(given: Inputs, size: TensorVariable) -> TensorVariable:
        sizes = [given[f"{n} places"].shape for n in range(len(parts))] if mixed else [size]
        values = [
            linked(part.first.link, part.distribution(own(given, n), sizes[n]))
            for n, part in enumerate(parts)
        ]
        value = pt.concatenate(values)[given["order"]] if mixed else values[0]
        return value if centring is None else times(given["uncentring"], value)

    def log_density(value: TensorVariable, given: Inputs) -> TensorVariable:
        value = value if centring is None else times(given["centring"], value)
        if not mixed:
            return parts[0].log_density(value, own(given, 0))
        terms = [
            part.log_density(taken(value, given[f"{n} places"]), own(given, n))
            for n, part in enumerate(parts)
        ]
        return taken(joined(terms), given["order"])

    for part in parts:
        if part.first.prior._is_truncated:
            part.log_mass(part.inputs)  # so that a refusal comes now, and not when the model is sampled
    label = "_or_".join(dict.fromkeys(one.prior.name for one in block.priors))
    return add_variable(
        block.name, list(block.coords), transform, inputs, label=label, draw=draw, log_density=log_density
    )


def add_partial_correlations(
    store: Store, block: Correlations, hyper: Inputs, transform: Triangular
) -> TensorVariable:
    """The LKJ prior, as a beta density on each partial correlation."""
    sampled = block.priors[0].sampled(hyper)
    shapes = sampled["eta"] + store(block.depth / 2) if sampled else store(block.beta_shapes())

    def beta(given: Inputs, size: TensorVariable | None = None) -> TensorVariable:
        return pm.Beta.dist(given["shapes"], given["shapes"], size=size)

    return add_variable(
        partial_name(block),
        list(block.coords),
        transform,
        {"shapes": shapes},
        label="LKJ",
        draw=lambda given, size: 2 * beta(given, size) - 1,
        log_density=lambda value, given: pm.logp(beta(given), (value + 1) / 2) - math.log(2),
    )
