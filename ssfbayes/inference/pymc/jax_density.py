"""A PyMC model's log density as a JAX function of a flat vector."""

from collections.abc import Callable

import jax
import numpy as np
import pymc as pm
from pytensor.link.jax.dispatch import jax_funcify
from pytensor.tensor import TensorVariable

from ssfbayes.compat import compiling_without_c
from ssfbayes.errors import InputError
from ssfbayes.inference.pymc.density import FlatModel
from ssfbayes.inference.pymc.vectors import joined
from ssfbayes.machine.compiling import GRAPH_LOCK


class JaxDensity(FlatModel):
    def __init__(self, model: pm.Model) -> None:
        super().__init__(model)
        with GRAPH_LOCK, compiling_without_c():
            self.logp = jax.jit(self._in_jax(model.logp()))
            self._untransformed = jax.jit(jax.vmap(self._in_jax(joined(self.untransformed()))))

    def _in_jax(self, output: TensorVariable) -> Callable[[jax.Array], jax.Array]:
        try:
            compiled = pm.compile(self.model.value_vars, output, mode="JAX", on_unused_input="ignore")
        except NotImplementedError as error:
            raise InputError(
                f"This model cannot run in JAX. PyTensor says: {error}. Leave out sampler=, since the "
                "default sampler needs no JAX."
            ) from error
        graph = compiled.maker.fgraph
        function = jax_funcify(graph)
        unread = [None] * (len(graph.inputs) - len(self.shapes))  # in JAX, our Ops hold their own data
        return lambda z: function(*self.split(z).values(), *unread)[0]

    def values(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """The free variables at each of `z[draw]`."""
        with jax.enable_x64(True):
            return self.split(np.asarray(self._untransformed(z)))
