"""Priors as PyMC variables, whose transforms centre and scale them for the sampler."""

import itertools
import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ssfbayes.terms.priors.assignment import Assigned
from ssfbayes.terms.priors.prior import Prior

_SERIAL = itertools.count()  # nutpie wants every shared variable to have its own name
_POOLS: "weakref.WeakKeyDictionary[Any, Any]" = weakref.WeakKeyDictionary()
# Each link's function from the natural scale, its inverse, and the log of the inverse's slope.
_LINKS: dict[str, tuple[Callable, Callable, Callable]] = {
    "log": (pt.log, pt.exp, lambda x: x),
    "tanh": (pt.arctanh, pt.tanh, lambda x: math.log(4) + 2 * x - 2 * pt.softplus(2 * x)),
    "logit": (pm.math.logit, pt.sigmoid, lambda x: x - 2 * pt.softplus(x)),
}
_WHOLE = {
    "TruncatedNormal": "Normal",
    "HalfNormal": "Normal",
    "HalfStudentT": "StudentT",
    "HalfCauchy": "Cauchy",
}


def shared(values: Any) -> Any:
    """For numbers that come from the data: as constants, they would make each data set compile anew.

    The open model keeps them all in one vector, since nutpie compiles a wrapper in every fit, at a cost that
    grows steeply with the number of shared variables.
    """
    values, model = np.asarray(values), pm.Model.get_context()
    if model not in _POOLS:
        _POOLS[model] = pytensor.shared(np.empty(0), name=f"ssfbayes_scales_{next(_SERIAL)}")
    pool = _POOLS[model]
    start = len(pool.get_value(borrow=True))
    pool.set_value(np.append(pool.get_value(borrow=True), values))
    part = pool[start : start + values.size] if values.ndim else pool[start]
    part = part.reshape(values.shape) if values.ndim > 1 else pt.specify_shape(part, values.shape)
    return part.astype("int64") if values.dtype.kind == "i" else part


def times(matrix: Any, vectors: Any) -> Any:
    """`matrix @` each vector. These are small, and a BLAS call takes far longer to compile."""
    return (matrix * vectors[..., None, :]).sum(axis=-1)


def links_of(family: Any, parameter: str) -> tuple[str, ...]:
    """The links to undo, in turn, to reach a parameter's natural scale."""
    names = ["log"] * (family._log_link and parameter == "concentration") + [family._link_name(parameter)]
    return tuple(name for name in names if name != "identity")


def natural(links: Sequence[str], value: Any) -> tuple[Any, Any]:
    """A value on its natural scale, and the log Jacobian."""
    jacobian = pt.zeros_like(value)
    for link in links:
        value, jacobian = _LINKS[link][1](value), jacobian + _LINKS[link][2](value)
    return value, jacobian


def linked(links: Sequence[str], value: Any) -> Any:
    for link in reversed(links):
        value = _LINKS[link][0](value)
    return value


class Scaled(Transform):
    """`start + root @ z`, bent into `bounds` where it nears them, and then taken off `links`.

    `root` is lower triangular, or a vector for its diagonal. `mixing` multiplies the result, and has a
    determinant of one.
    """

    name = "scaled"

    def __init__(
        self,
        start: np.ndarray,
        root: np.ndarray,
        *,
        bounds: np.ndarray | None = None,
        softness: np.ndarray | float = 1.0,
        links: Sequence[str] = (),
        mixing: np.ndarray | None = None,
    ) -> None:
        self.links, dense = links, root if root.ndim == 2 else np.diag(root)
        self.arrays: dict[str, Any] = {"start": start, "root": root, "log_det": np.log(np.diag(dense)).sum()}
        self.inverse_root, self.inverse_mixing = np.linalg.inv(dense), None
        if bounds is not None and np.isfinite(bounds).any():
            self.arrays |= {"lower": bounds[:, 0], "upper": bounds[:, 1], "softness": softness + 0 * start}
        if mixing is not None:
            self.arrays["mixing"], self.inverse_mixing = mixing, np.linalg.inv(mixing)

    def _named(self, inputs: tuple) -> dict[str, Any]:
        return dict(zip(self.arrays, inputs[1:], strict=False))

    def _bend(self, z: Any, own: dict[str, Any]) -> tuple[Any, Any]:
        free = own["start"] + (times(own["root"], z) if own["root"].ndim == 2 else own["root"] * z)
        if "lower" not in own:
            return free, own["log_det"]
        lower, upper, softness = own["lower"], own["upper"], own["softness"]
        above, below = (free - lower) / softness, (upper - free) / softness
        value = pt.clip(free, lower, upper) + softness * (pt.softplus(-abs(above)) - pt.softplus(-abs(below)))
        slopes = pt.log1mexp((lower - upper) / softness) - pt.softplus(-above) - pt.softplus(-below)
        return value, own["log_det"] + slopes.sum()

    def backward(self, value: Any, *inputs: Any) -> Any:
        own = self._named(inputs)
        value = natural(self.links, self._bend(value, own)[0])[0]
        return times(own["mixing"], value) if "mixing" in own else value

    def forward(self, value: Any, *inputs: Any) -> Any:
        own = self._named(inputs)
        value = linked(self.links, times(self.inverse_mixing, value) if "mixing" in own else value)
        if "lower" in own:
            above, below = (value - own["lower"]) / own["softness"], (own["upper"] - value) / own["softness"]
            value += own["softness"] * (pt.log1mexp(-above) - pt.log1mexp(-below))
        return times(self.inverse_root, value - own["start"])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        bent, jacobian = self._bend(value, self._named(inputs))
        return jacobian + natural(self.links, bent)[1].sum()


def variable(
    name: str,
    *parents: Any,
    label: str,
    draw: Callable[[], Any],
    log_density: Callable[..., Any],
    transform: Any,
    shape: tuple[int, ...],
    dims: Sequence[str],
    numbers: Sequence[Any] = (),
) -> Any:
    """A free variable that starts where its transformed value is zero.

    That is its support point, and no `initval`, since `pm.do` and its kin refuse a model that has one.
    A transform sees only its variable's inputs: the size, the parents, and then the transform's `arrays`.
    `numbers` come last, and `log_density` takes them after the value.
    """
    first = len(parents) + len(transform.arrays)
    return pm.CustomDist(
        name,
        *parents,
        *map(shared, [*transform.arrays.values(), *numbers]),
        dist=lambda *_: pt.specify_shape(draw(), shape),
        logp=lambda value, *inputs: log_density(value, *inputs[first : first + len(numbers)]),
        support_point=lambda rv, *_: transform.backward(pt.zeros(shape), *rv.owner.inputs),
        class_name=label,
        default_transform=transform,
        dims=tuple(dims),
    )


def from_priors(
    name: str,
    priors: list[Assigned],
    transform: Scaled,
    dims: Sequence[str],
    centring: np.ndarray | None = None,
) -> Any:
    """A vector in which each entry has its own prior. With `centring`, priors are on `centring @` it."""
    alike: dict[tuple, list[int]] = {}
    for index, one in enumerate(priors):
        links = links_of(*one.natural) if one.natural else ()
        # Priors of one family share a node of the graph, unless they are truncated.
        alike.setdefault((one.prior if _is_cut(one.prior) else one.prior.name, links), []).append(index)
    parts = [(at, links, [priors[i].prior for i in at]) for (_, links), at in alike.items()]
    order = np.argsort(np.concatenate(list(alike.values())))
    numbers = [values for _, _, own in parts for values in _stacked(own).values()]

    def draw() -> Any:
        values = [linked(links, _distribution(own, _stacked(own))) for _, links, own in parts]
        value = pt.concatenate(values)[order]
        return value if centring is None else times(np.linalg.inv(centring), value)

    def log_density(value: Any, *inputs: Any) -> Any:
        value = value if centring is None else times(inputs[-1], value)
        terms, given = [], iter(inputs)
        for at, links, own in parts:
            x, jacobian = natural(links, value[at] if len(parts) > 1 else value)
            terms.append(_log_density(own, {key: next(given) for key in _stacked(own)}, x) + jacobian)
        return pt.concatenate(terms)[order] if len(parts) > 1 else terms[0]

    label = "_or_".join(dict.fromkeys(one.prior.name for one in priors))
    return variable(
        name,
        label=label,
        draw=draw,
        log_density=log_density,
        transform=transform,
        shape=(len(priors),),
        dims=dims,
        numbers=numbers if centring is None else [*numbers, centring],
    )


def _is_cut(prior: Prior) -> bool:
    return "lower" in prior.parameters or "upper" in prior.parameters or prior.name == "TruncatedNormal"


def _stacked(priors: list[Prior]) -> dict[str, np.ndarray]:
    """The parameters of priors of one family. Those of a truncated prior stay constants."""
    keys = () if _is_cut(priors[0]) else priors[0].parameters
    return {key: np.array([prior.parameters[key] for prior in priors]) for key in keys}


def _distribution(priors: list[Prior], stacked: Mapping[str, Any]) -> Any:
    first, shape = priors[0], (len(priors),)
    if not _is_cut(first):
        return getattr(pm, first.name).dist(**stacked, shape=shape)
    lower, upper = (bound if math.isfinite(bound) else None for bound in first._bounds)
    if first.name in ("Uniform", "Flat", "HalfFlat"):
        return (
            pm.Flat.dist(shape=shape)
            if None in (lower, upper)
            else pm.Uniform.dist(lower, upper, shape=shape)
        )
    name = _WHOLE.get(first.name, first.name)
    parameters = {key: np.float64(x) for key, x in first.parameters.items() if key not in ("lower", "upper")}
    whole = getattr(pm, name).dist(**({"alpha": 0.0} if name == "Cauchy" else {}) | parameters, shape=shape)
    if lower is None and upper is None:
        return whole
    return pm.Truncated.dist(
        whole, *(None if x is None else np.float64(x) for x in (lower, upper)), shape=shape
    )


def _log_density(priors: list[Prior], stacked: Mapping[str, Any], value: Any) -> Any:
    density = pm.logp(_distribution(priors, stacked), value)
    if priors[0].name in ("Flat", "HalfFlat"):
        lower, upper = map(np.float64, priors[0]._bounds)
        return pt.switch((value >= lower) & (value <= upper), density, -np.inf)
    return density
