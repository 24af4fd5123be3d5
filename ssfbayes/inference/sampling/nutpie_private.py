"""The one place that uses nutpie's private interface: to hand it a C function that is already compiled.

Its public `compile_pymc_model` compiles wrappers anew in every fit. Its public `from_pyfunc` calls Python for
each gradient, which on small data makes two cores slower than one.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import types
from nutpie import _lib

from ssfbayes.inference.pymc.density import Density
from ssfbayes.machine.compiling import c_address


@dataclass(frozen=True)
class CompiledModel:
    """What `nutpie.sample` needs. Its trace has one variable, z."""

    density: Density

    @property
    def n_dim(self) -> int:
        return self.density.size

    def _make_sampler(self, settings: object, _: object, cores: int, *rest: object) -> "_lib.PySampler":
        density, size, table = self.density, self.n_dim, self.density.table.ctypes.data
        dimensions: dict[str, int] = {}  # nutpie fills it in
        model = _lib.PyMcModel(
            _lib.LogpFunc(density.address, table, density),
            _lib.ExpandFunc(size, size, _copier(), table, density),
            _lib.PyVariable.new_variables(["z"], ["float64"], [(size,)], dimensions, {}),
            size,
            dimensions,
            {},
            lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)


def _copy(size: int, _: int, z: np.ndarray, kept: np.ndarray, table: int) -> int:
    for i in range(size):
        kept[i] = z[i]
    return 0


@cache
def _copier() -> int:
    doubles = types.CPointer(types.float64)
    return c_address(_copy, types.int64(types.uint64, types.uint64, doubles, doubles, types.voidptr))
