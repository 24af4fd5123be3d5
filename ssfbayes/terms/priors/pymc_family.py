"""Any continuous PyMC distribution as a `Family`, evaluated without compiling."""

import functools
import inspect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from scipy import integrate

from ssfbayes.errors import InputError
from ssfbayes.terms.priors.families import REAL, Bounds, Parameters

NAMES = tuple(sorted(pm.distributions.continuous.__all__))
_UNCOMPILED = Mode("py", "fast_compile")
_NOT_IN_TRANSFORM = {"VonMises": (-math.pi, math.pi), "LogitNormal": (0.0, 1.0)}  # their supports
_QUANTILE_DRAWS = 20_000  # these quantiles only give starting values and scales
_MOST_ROUNDS = 2_000  # of rejection


@dataclass(frozen=True)
class PymcFamily:
    name: str

    @property
    def keys(self) -> list[str]:
        """Its parameters' names, in PyMC's order."""
        arguments = inspect.signature(getattr(pm, self.name).dist).parameters.values()
        return [one.name for one in arguments if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]

    def check(self, parameters: Parameters) -> None:
        """Refuse the parameters that PyMC would refuse."""
        try:
            values = self.draw(3, np.random.default_rng(0), REAL, parameters)
            if not np.isfinite(self.log_density(values, parameters)).any():
                raise ValueError("its density cannot be computed")
        except Exception as error:  # PyMC, PyTensor, NumPy and SciPy each have their own
            given = ", ".join(f"{key}={value:g}" for key, value in parameters.items())
            raise InputError(
                f"PyMC refuses {self.name}({given}): {str(error).splitlines()[0].rstrip('.')}. Its "
                f"parameters are {', '.join(self.keys)}; see help(pymc.{self.name})."
            ) from error

    def support(self, parameters: Parameters) -> Bounds:
        return _support(self.name, tuple((key, float(value)) for key, value in parameters.items()))

    def log_density(self, value: np.ndarray, parameters: Parameters) -> np.ndarray:
        return self._evaluate(pm.logp, value, parameters)

    def _evaluate(self, method: Callable, value: np.ndarray | float, parameters: Parameters) -> np.ndarray:
        arrays = np.broadcast_arrays(value, *parameters.values())
        with np.errstate(all="ignore"):
            result = _function(self.name, method, tuple(parameters))(
                *(np.array(a, float).ravel() for a in arrays)
            )
        return result.reshape(arrays[0].shape)

    def log_mass(self, bounds: Bounds, parameters: Parameters) -> np.ndarray | float:
        support = self.support({key: np.ravel(value)[0] for key, value in parameters.items()})
        if bounds == support:
            return 0.0
        if any(
            map(np.ndim, parameters.values())
        ):  # sampled parameters, for which the model needs the CDF too
            below, up_to = (
                whole if bound == end else np.exp(self._evaluate(pm.logcdf, bound, parameters))
                for bound, end, whole in zip(bounds, support, (0.0, 1.0), strict=True)
            )
            return np.log(up_to - below)
        # Not every distribution has a CDF. The range is split where the mass is, so that none is missed.
        edges = [bounds[0], *self.quantile(np.array([0.01, 0.5, 0.99]), bounds, parameters), bounds[1]]
        pieces = itertools.pairwise(edges)
        return math.log(
            sum(integrate.quad(lambda x: np.exp(self.log_density(x, parameters)), *p)[0] for p in pieces)
        )

    def quantile(self, probability: np.ndarray, bounds: Bounds, parameters: Parameters) -> np.ndarray:
        draws = self.draw(_QUANTILE_DRAWS, np.random.default_rng(0), bounds, parameters)
        return np.quantile(draws, probability)

    def draw(
        self, count: int, rng: np.random.Generator, bounds: Bounds, parameters: Parameters
    ) -> np.ndarray:
        size, inputs = pt.lscalar(), {key: pt.dvector(key) for key in parameters}
        variable = getattr(pm, self.name).dist(**inputs, size=(size,))
        sample = pm.compile(
            [size, *inputs.values()], variable, random_seed=int(rng.integers(2**32)), mode=_UNCOMPILED
        )
        arrays = [np.broadcast_to(np.asarray(value, float), count) for value in parameters.values()]
        values, waiting = np.empty(count), np.arange(count)
        for _ in range(_MOST_ROUNDS):
            values[waiting] = sample(len(waiting), *(array[waiting] for array in arrays))
            waiting = waiting[(values[waiting] < bounds[0]) | (values[waiting] > bounds[1])]
            if not len(waiting):
                return values
        raise InputError(
            f"The {self.name} prior has almost no mass between {bounds[0]:g} and {bounds[1]:g}, where its "
            "parameter must lie. Move the prior, or its bounds."
        )


@functools.cache
def _function(name: str, method: Callable, keys: tuple[str, ...]) -> Callable[..., np.ndarray]:
    value, inputs = pt.dvector(), {key: pt.dvector(key) for key in keys}
    result = method(getattr(pm, name).dist(**inputs), value)
    return pytensor.function([value, *inputs.values()], result, mode=_UNCOMPILED)


@functools.cache
def _support(name: str, parameters: tuple[tuple[str, float], ...]) -> Bounds:
    """Where PyMC's own transform sends the two ends of the real line."""
    if name in _NOT_IN_TRANSFORM:
        return _NOT_IN_TRANSFORM[name]
    with pm.Model(model=None) as model:
        variable = getattr(pm, name)("x", **{key: np.float64(value) for key, value in parameters})
    if (transform := model.rvs_to_transforms[variable]) is None:
        return REAL
    with np.errstate(all="ignore"):
        ends = transform.backward(pt.constant(np.array(REAL)), *variable.owner.inputs).eval(mode=_UNCOMPILED)
    shift = dict(parameters).get("alpha", 0.0) if name == "Wald" else 0.0  # which its transform ignores
    return float(ends[0]) + shift, float(ends[1])
