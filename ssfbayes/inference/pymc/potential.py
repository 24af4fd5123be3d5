"""The likelihood alone, for a `pm.Model` that a user writes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import constant_fold
from pytensor.compile.ops import TypeCastingOp
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from ssfbayes.errors import InputError, announce, listing, unknown, warn
from ssfbayes.inference.problem import Problem, signature, survey_of
from ssfbayes.inference.starts import bind
from ssfbayes.likelihood.adapters.op import log_likelihood
from ssfbayes.machine.blas import one_blas_thread
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Predictor
from ssfbayes.terms.grouping import Units
from ssfbayes.terms.parameters.assignment import floor
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.states.design import AnyDesign


@one_blas_thread()
def add_potential(
    model: Specification, strata: StrataData, given: Mapping[str, object], name: str
) -> TensorVariable:
    """`given` has each predictor's coefficients, under names such as `beta_h`."""
    if pm.Model.get_context(error_if_none=False) is None:
        raise InputError("Call potential() inside `with pm.Model():`. For a ready-made model, use to_pymc().")
    design, blocks = bind(model, strata), {}
    for predictor in design.predictors:
        key, terms = predictor.variable("beta"), [design.names[index] for index in predictor.coefficients]
        if terms:
            blocks[predictor] = _coefficients(key, given[key], terms, strata.animals)
        elif given[key] is not None:
            raise InputError(f"This model has no {predictor.subject}. Leave out {key}.")
    if given["beta_t"] is not None and not model.states:
        raise InputError("This model has no states. Leave out beta_t, or give the model states=2.")
    _warn_of_unused_effects(design, blocks)
    if by_animal := any(block.ndim == 2 for block in blocks.values()):
        of_step, count = pd.factorize(strata.table["id"])[0].astype(np.int64), len(strata.animals)
    else:
        of_step, count = np.zeros(len(strata), np.int64), 1
    coefficients = pt.concatenate(
        [pt.broadcast_to(b, (count, b.type.shape[-1])) for b in blocks.values()], axis=1
    )

    survey, units = survey_of(design, strata), Units(of_step, np.empty((count, 0), np.int64))
    survey.check()
    problem = Problem.with_units(model, strata, Layout.of(replace(design, groups=()), {}), survey, units)
    announce(problem.cautions())
    _record(name, design, strata, coefficients if by_animal else coefficients[0])
    total = log_likelihood(problem.likelihood, coefficients)
    for index in design.intercepts:
        if np.isfinite(least := floor(design, index)):
            total = pt.switch((coefficients[:, index] >= least).all(), total, -np.inf)
    return pm.Potential(name, total)


def _record(name: str, design: AnyDesign, strata: StrataData, coefficients: TensorVariable) -> None:
    """Keep what `from_idata` needs among the draws, whatever the user's own variables are."""
    model = pm.Model.get_context()
    coords = {f"{name}_id": strata.animals, f"{name}_term": list(map(design.label, range(design.size)))}
    dims = list(coords)[-coefficients.ndim :]
    # A nested model puts its own name before those of its variables, but not of its dimensions.
    named = {model.name_for(dim): coords[dim] for dim in dims}
    if taken := [
        one
        for one in (name, f"{name}_coefficients", f"{name}_signature")
        if model.name_for(one) in model.named_vars
    ]:
        raise InputError(
            f"potential() adds a variable called {taken[0]!r}, which your model already has. Give it "
            f"another name=."
        )
    model.add_coords(named)
    pm.Deterministic(f"{name}_coefficients", coefficients, dims=tuple(named))
    pm.Data(f"{name}_signature", signature(design, strata))


def _warn_of_unused_effects(design: AnyDesign, blocks: Mapping[Predictor, TensorVariable]) -> None:
    for group in design.groups:
        shared = any(blocks[predictor].ndim == 1 for predictor, _ in design.by_predictor(group.coefficients))
        if group.name != "id" or shared:
            warn(
                f"potential() does not add the model's random effects by {group.name!r}: coefficients vary "
                "only as you give them. Give one row per animal, remove the effects from the model, or use "
                "to_pymc().",
                code="effects-not-added",
            )


def _coefficients(name: str, given: object, terms: Sequence[str], animals: Sequence[str]) -> TensorVariable:
    """[term] or [animal, term], with its shape fixed."""
    n, count = len(terms), len(animals)
    wanted = (
        f"Give shape ({n},) for coefficients that all animals share, or ({count}, {n}) for one row an animal "
        f"in the order of strata.animals. The terms, in order, are {listing(terms, n)}; model.coords(strata) "
        "lists them."
    )
    if given is None:
        raise InputError(f"potential() needs {name}. {wanted}")
    if isinstance(given, Mapping | pd.Series):
        given = _by_name(name, dict(given), terms, animals)
    tensor = _tensor(name, given)
    shape = _shape(tensor)
    if shape == () and n == 1:
        tensor, shape = tensor[None], (1,)
    if shape not in ((n,), (count, n)):
        raise InputError(f"{name} has shape {shape}. {wanted}")
    _require_order(name, given, [animals, terms][-len(shape) :], [terms, animals])
    return pt.specify_shape(tensor, shape)


def _by_name(name: str, given: dict, terms: Sequence[str], animals: Sequence[str]) -> TensorVariable:
    count = len(animals)
    for term in given:
        if term not in terms:
            raise unknown("term", term, terms, name)
    if missing := [term for term in terms if term not in given]:
        raise InputError(
            f"{name} has no value for {listing(missing)}. It needs: {listing(terms, len(terms))}."
        )
    columns = [_tensor(f"{name}[{term!r}]", given[term]) for term in terms]
    for term, column in zip(terms, columns, strict=True):
        if (shape := _shape(column)) not in ((), (count,)):
            raise InputError(
                f"{name}[{term!r}] has shape {shape}. Give one value, or {count}: one an animal."
            )
        _require_order(f"{name}[{term!r}]", given[term], [animals] * column.ndim, [animals])
    if any(column.ndim for column in columns):
        columns = [pt.broadcast_to(column, (count,)) for column in columns]
    return pt.stack(columns, axis=-1)


def _tensor(name: str, given: object) -> TensorVariable:
    try:
        values = given.to_numpy() if hasattr(given, "to_numpy") else given
        return pt.as_tensor_variable(values).astype("float64")
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"{name} must be a PyMC variable, an array, or a dict with an entry for each term ({error})."
        ) from error


def _shape(tensor: TensorVariable) -> tuple[int, ...]:
    if None not in tensor.type.shape:
        return tensor.type.shape
    # Once folded, the lengths need no draw of the variable.
    lengths = constant_fold(list(tensor.shape), raise_not_constant=False)
    return tuple(int(n.eval(mode="FAST_COMPILE") if hasattr(n, "eval") else n) for n in lengths)


def _require_order(name: str, given: object, axes: list[Sequence[str]], ours: list[Sequence[str]]) -> None:
    """Labels that name our terms or animals in another order would give each the wrong coefficient."""
    for axis, expected in zip(range(-len(axes), 0), axes, strict=True):
        for labels in _labels(given, axis):
            found = list(map(str, labels))
            if found != list(expected) and any(sorted(found) == sorted(own) for own in ours):
                raise InputError(
                    f"{name} is labelled {listing(found)} where potential() needs {listing(expected)}, in "
                    "that order. Use pm.Model(coords=model.coords(strata)), with dims such as "
                    "('id', 'term_h')."
                )


def _labels(given: object, axis: int) -> Iterator[Iterable[object]]:
    """The labels along an axis, counted from the end. Arithmetic hands on those of its operands."""
    if getattr(given, "ndim", 0) < -axis:
        return
    if isinstance(given, pd.Series | pd.DataFrame):
        yield given.axes[axis]
    elif isinstance(given, xr.DataArray):
        yield given[given.dims[axis]].to_numpy()
    elif isinstance(given, pt.TensorVariable) and given.type.shape[axis] != 1:
        model, op = pm.Model.get_context(), given.owner and given.owner.op
        dims = model.named_vars_to_dims.get(given.name, ())
        if model.named_vars.get(given.name) is given and len(dims) == given.ndim:
            yield model.coords.get(dims[axis]) or ()
        elif isinstance(op, DimShuffle):
            source = given.owner.inputs[0]
            yield from _labels(source, op.new_order[axis] - source.ndim)
        elif isinstance(op, Elemwise | TypeCastingOp):
            for operand in given.owner.inputs:
                yield from _labels(operand, axis)
