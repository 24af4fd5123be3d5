"""Selection functions that are not exponential in their coefficients."""

import inspect
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Factor, Values
from ssfbayes.machine.caches import prepare_caches
from ssfbayes.terms.formula.columns import Effect
from ssfbayes.terms.priors.prior import Prior

if TYPE_CHECKING:
    from pytensor.graph.basic import Variable

_LOCK = threading.Lock()  # a PyTensor function keeps its inputs between calls


class Selection:
    """A selection function of any form, to give to `Model` in place of a formula.

    Parameters
    ----------
    log_w : callable
        Gives log w as a PyTensor expression, point by point. Its arguments are named after the parameters
        and the covariates; one with a default and no prior is a constant. A categorical covariate arrives
        as a dict of 0/1 indicators, one a level.
    **priors : Prior
        A proper one for each parameter. It also gives every fit, `find_mle` included, the parameter's
        bounds and starting value. Results list the parameters as `beta_h[name]`.

    Examples
    --------
    >>> import pytensor.tensor as pt
    >>> def saturating(forage, most, rate):
    ...     return most * pt.sigmoid(rate * forage)
    >>> selection = ssf.Selection(
    ...     saturating, most=ssf.Prior("Normal", sigma=3), rate=ssf.Prior("LogNormal", sigma=1)
    ... )
    >>> model = ssf.Model(selection)
    """

    def __init__(self, log_w: Callable[..., object], /, **priors: Prior) -> None:
        if not callable(log_w):
            raise InputError(f"Selection needs a function of covariates and parameters, not {log_w!r}.")
        arguments = inspect.signature(log_w).parameters
        self._label = getattr(log_w, "__name__", "log_w")
        if any(p.kind not in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY) for p in arguments.values()):
            raise InputError(f"Name every argument of {self._label}(): each is a covariate or a parameter.")
        for name, prior in priors.items():
            if name not in arguments:
                raise unknown("parameter", name, arguments, f"the arguments of {self._label}()")
            if not isinstance(prior, Prior):
                raise InputError(f"{name} needs a prior, such as ssf.Prior('Normal'), not {prior!r}.")
            if not prior._is_proper or prior.name == "LKJ":
                raise InputError(
                    f"{name} cannot have the prior {prior}, since fits take a parameter's starting value and "
                    "scale from its prior. Use a wide proper one, such as ssf.Prior('Normal', sigma=10)."
                )
        if not priors:
            raise InputError(f"Give a prior for each parameter of {self._label}(), as name=ssf.Prior(...).")
        self._function: Callable[..., object] | None = log_w
        self._priors = dict(priors)
        self._variables = tuple(
            name for name, p in arguments.items() if name not in priors and p.default is p.empty
        )

    def _to_dict(self) -> dict[str, Any]:
        priors = {name: prior._to_dict() for name, prior in self._priors.items()}
        return {"label": self._label, "variables": list(self._variables), "priors": priors}

    @classmethod
    def _from_dict(cls, saved: dict[str, Any]) -> "Selection":
        """All but the function, since a file holds no code."""
        selection = cls.__new__(cls)
        selection._function, selection._label = None, saved["label"]
        selection._variables = tuple(saved["variables"])
        selection._priors = {name: Prior._from_dict(prior) for name, prior in saved["priors"].items()}
        return selection

    def __repr__(self) -> str:
        return f"{self._label}({', '.join([*self._variables, *self._priors])})"


@dataclass(frozen=True, eq=False)
class SelectionTerms:
    """A Selection that has met data. Its parameters stand where a formula's columns would."""

    selection: Selection
    levels: dict[str, tuple[str, ...]]
    random_effects: str | None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.selection._priors)

    @property
    def fixed(self) -> tuple[int, ...]:
        return tuple(range(len(self.names)))

    @property
    def effects(self) -> tuple[Effect, ...]:
        group = self.random_effects
        return (Effect((group,), self.fixed, correlated=False, implied=True),) if group else ()

    @property
    def variables(self) -> tuple[str, ...]:
        return self.selection._variables

    def to_dict(self) -> dict[str, Any]:
        return {"levels": self.levels}

    def log_w_and_gradient(
        self, data: Mapping[str, Values], beta: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """log w and its derivative in each parameter. `beta[..., parameter]` broadcasts with the data."""
        inputs = [beta[..., index] for index in range(len(self.names))]
        for name in self.variables:
            values = data[name]
            if isinstance(values, Factor):
                codes = values.recode(self.levels[name])
                if (codes == -2).any():
                    raise InputError(
                        f"{name} has a level that the fit never met: {listing(self.levels[name])}."
                    )
                values = np.where(codes < 0, np.nan, codes)
            inputs.append(values)
        arrays = np.broadcast_arrays(*inputs)
        with _LOCK:
            value, *gradient = (
                np.array(result).reshape(arrays[0].shape)
                for result in self._compiled(*(np.array(array, float).ravel() for array in arrays))
            )
        # A comparison or a switch would turn a missing covariate into a number.
        for array in arrays:
            value[np.isnan(array)] = np.nan
        return value, gradient

    @cached_property
    def _compiled(self) -> Callable[..., list[np.ndarray]]:
        prepare_caches()
        prepare_caches()
        import pytensor
        import pytensor.tensor as pt

        function = self.selection._function
        if function is None:
            raise InputError(
                f"This needs your selection function {self.selection}, and a saved file holds no code. "
                "Make the model again and give it to load(path, model=model)."
            )
        inputs = {name: pt.dvector(name) for name in (*self.names, *self.variables)}
        indicators = {
            name: {level: pt.eq(inputs[name], code).astype("float64") for code, level in enumerate(levels)}
            for name, levels in self.levels.items()
        }
        parameters = [inputs[name] for name in self.names]
        try:
            log_w_alone = pt.as_tensor(function(**inputs | indicators))
            log_w = log_w_alone + pt.zeros_like(parameters[0])
            gradient = pytensor.grad(log_w.sum(), parameters, disconnected_inputs="ignore")
        except Exception as error:
            levels = "".join(
                f" {name} has the levels {listing(found)}." for name, found in self.levels.items()
            )
            raise InputError(
                f"The selection function {self.selection} failed ({type(error).__name__}: {error}). Write it "
                f"with arithmetic and pytensor.tensor's functions, point by point (pt.eq for ==, pt.switch "
                f"for if).{levels}"
            ) from error
        self._require_used(log_w_alone, inputs)
        return pytensor.function(
            list(inputs.values()), [log_w, *gradient], mode="NUMBA", on_unused_input="ignore"
        )

    def _require_used(self, log_w: "Variable", inputs: "dict[str, Variable]") -> None:
        """Python's `==` on a tensor is plain False, which drops a term without a sign."""
        used, smooth = _sources(log_w, lambda _: True), _sources(log_w, _has_gradient)
        if unused := [name for name, variable in inputs.items() if variable not in used]:
            raise InputError(
                f"The selection function {self.selection} does not depend on {listing(unused)}. Remove what "
                "it does not need. To test a value, write cover['forest'] or pt.eq(night, 1), not ==."
            )
        if stepped := [name for name in self.names if inputs[name] not in smooth]:
            raise InputError(
                f"{listing(stepped)} enters {self.selection} only through a comparison or rounding, so there "
                "is no gradient to fit it by. Smooth the jump, as in pt.sigmoid((x - threshold) / width)."
            )

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}


def _sources(output: "Variable", passes: "Callable[[Variable], bool]") -> "set[Variable]":
    """The variables that reach `output` through nothing but variables that pass."""
    found, waiting = set(), [output]
    while waiting:
        if (variable := waiting.pop()) not in found and passes(variable):
            found.add(variable)
            waiting += variable.owner.inputs if variable.owner else []
    return found


def _has_gradient(variable: "Variable") -> bool:
    operation = type(getattr(variable.owner and variable.owner.op, "scalar_op", None)).__name__
    whole = getattr(variable, "dtype", "").startswith(("bool", "int", "uint"))
    return not whole and not operation.startswith(("Floor", "Ceil", "Round", "Sign", "Trunc"))
