"""The step selection likelihood as a PyTensor Op.

    loglik[unit] = Σ over its steps of  log w(y) φ(y | x) − log Σₖ weightₖ w(zₖ) φ(zₖ | x)

for a step from x to y with integration points zₖ (Michelot et al. 2024, equation 7). The input is
coefficients[unit, term]. One pass gives the values and their gradient[unit, term], which is the second
output.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from ssfbayes.errors import InputError
from ssfbayes.likelihood.adapters.kernel_op import KernelOp, Tensors
from ssfbayes.likelihood.adapters.native import WRONG_SHAPE, NativeLikelihood, step_selection_likelihood
from ssfbayes.likelihood.base import Likelihood
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood
from ssfbayes.likelihood.states.likelihood import StatesLikelihood

_SERIAL = itertools.count()


def log_likelihood(likelihood: Likelihood, coefficients: TensorVariable) -> TensorVariable:
    """The total log-likelihood of `coefficients[unit, term]`, as a scalar tensor with a gradient."""
    coefficients = pt.as_tensor_variable(coefficients).astype("float64")
    if coefficients.ndim != 2:
        raise ValueError(f"Expected coefficients[unit, term], not {coefficients.ndim} dimensions.")
    op = LikelihoodOp(likelihood)
    return op(*map(shared, op.native.data), coefficients)[0].sum()


def shared(values: np.ndarray) -> TensorVariable:
    """nutpie wants every shared variable to have its own name."""
    return pytensor.shared(values, name=f"ssfbayes_data_{next(_SERIAL)}", borrow=True)


class LikelihoodOp(KernelOp):
    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__(step_selection_likelihood, [pt.dvector, pt.dmatrix], n_data=2)
        self.native = NativeLikelihood(likelihood)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list]) -> None:
        likelihood, coefficients = self.native.likelihood, inputs[-1]
        if getattr(likelihood, "shape", coefficients.shape) != coefficients.shape:
            raise ValueError(WRONG_SHAPE)
        outputs[0][0], outputs[1][0] = likelihood(coefficients)

    def gradients(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[TensorVariable]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return super().gradients(inputs, outputs, cotangents)  # which says that there is no Hessian
        return [pt.specify_shape(cotangents[0][:, None] * outputs[1], inputs[-1].type.shape)]

    def in_jax(self) -> Callable:
        from ssfbayes.likelihood.adapters import jax_form, jax_states

        likelihood = self.native.likelihood
        parts = likelihood.emissions if isinstance(likelihood, StatesLikelihood) else [likelihood]
        if not all(isinstance(part, FusedLikelihood) for part in parts):
            raise InputError(
                "NumPyro and BlackJAX need a habitat formula, the built-in step and turn families, and "
                "strata on this machine. Sample this model with nutpie or PyMC's NUTS."
            )
        form = jax_states if isinstance(likelihood, StatesLikelihood) else jax_form
        return lambda _points, _words, coefficients: form.values_and_gradient(likelihood, coefficients)
