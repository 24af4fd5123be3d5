"""Everything that differs between ArviZ 0.23 and 1, PyMC 5 and 6, and PyTensor 2 and 3."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, metadata
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

from ssfbayes.machine.caches import prepare_caches

if TYPE_CHECKING:
    import arviz as az
    import xarray as xr

    InferenceData: TypeAlias = az.InferenceData | xr.DataTree


def major(package: str) -> int:
    return int(metadata.version(package).split(".")[0])


def arviz() -> ModuleType:
    """ArviZ, which is slow to import and so is imported when it is first needed."""
    prepare_caches()
    return import_module("arviz")


@contextmanager
def compiling_without_c() -> Iterator[None]:
    """PyTensor 2 warns that its C code has no BLAS, even as it compiles for numba or JAX."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        yield


def is_idata(value: object) -> bool:
    import xarray as xr

    return isinstance(value, xr.DataTree) or (major("arviz") < 1 and isinstance(value, arviz().InferenceData))


def to_idata(groups: dict[str, Any]) -> Any:
    """Named datasets, in the container that the installed ArviZ takes."""
    if major("arviz") >= 1:
        import xarray as xr

        return xr.DataTree.from_dict(groups)
    az = arviz()
    return az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, Any]:
    if hasattr(idata, "children"):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def summary(posterior: Any) -> Any:
    """ArviZ's table of a dataset of draws, unrounded and with the same columns in every version."""
    az = arviz()
    idata = to_idata({"posterior": posterior})
    if major("arviz") >= 1:
        table = az.summary(idata, ci_prob=0.95, ci_kind="hdi", round_to="none")
    else:
        table = az.summary(idata, hdi_prob=0.95, round_to="none")
    lower, upper = (name for name in table if name.startswith("hdi"))
    table = table.rename(columns={lower: "hdi_2.5%", upper: "hdi_97.5%"})
    return table[
        ["mean", "sd", "hdi_2.5%", "hdi_97.5%", "mcse_mean", "mcse_sd", "ess_bulk", "ess_tail", "r_hat"]
    ]


def compare_by_loo(results: dict[str, Any]) -> Any:
    """ArviZ's comparison of pointwise LOO results, unrounded."""
    az = arviz()
    if major("arviz") >= 1:
        return az.compare(results, round_to="none")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*inplace")  # pandas warns of ArviZ's own call
        return az.compare(results)


def set_group(idata: Any, name: str, dataset: Any) -> None:
    """Add a group in place, or replace it."""
    if major("arviz") >= 1:
        idata[name] = dataset
        return
    if name in idata.groups():
        delattr(idata, name)
    idata.add_groups({name: dataset})
