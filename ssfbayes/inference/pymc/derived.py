"""The rows of a summary that follow from the free variables, as `pm.Deterministic`s for PyMC's own tools."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ssfbayes.inference.hierarchy.transform import Pattern
from ssfbayes.inference.pymc.store import Store
from ssfbayes.inference.pymc.transforms import natural
from ssfbayes.terms.parameters.labels import level_labels, standard_name
from ssfbayes.terms.parameters.layout import Layout


def add_derived(
    model: pm.Model, store: Store, layout: Layout, pattern: Pattern, entries: TensorVariable
) -> None:
    """`entries` are those of the covariance's factor C."""
    design, identity = layout.design, np.eye(layout.design.size)
    population = pt.zeros(design.size)
    for block in layout.coefficients:
        population = population[block.indices].set(model[block.name])
        for name, (coords, places) in block.natural.items():
            values = [natural(block.intercepts[place].link, model[block.name][place])[0] for place in places]
            model.add_coords(coords)
            pm.Deterministic(name, pt.stack(values) if coords else values[0], dims=tuple(coords) or None)

    factor = pt.zeros(pattern.positions.shape[1:])[pattern.entry_rows, pattern.entry_columns].set(entries)
    effects = {}  # [level, coefficient] of each grouping
    for term in layout.terms:
        root = factor[term.slots, term.slots]
        effects[term.group.name] = _each_row(
            identity[:, term.group.coefficients], _each_row(root, model[standard_name(term)])
        )
        if pairs := term.correlations:
            unit = root / pt.sqrt((root**2).sum(axis=1, keepdims=True))
            pm.Deterministic(
                pairs.name, (unit[pairs.first] * unit[pairs.second]).sum(axis=1), dims=tuple(pairs.coords)
            )

    for term in layout.terms:  # as `labels.level_coefficients`
        own = population + effects[term.group.name]
        for varying, fixed, values in term.group.traits:
            own += population[fixed] * store(np.outer(values, identity[varying]))
        for parent, levels in term.group.parents.items():
            own += effects[parent][store(levels)]
        for name, coords, indices in level_labels(design, term):
            pm.Deterministic(name, own[:, indices], dims=tuple(coords))


def _each_row(matrix: TensorVariable | np.ndarray, vectors: TensorVariable) -> TensorVariable:
    """`matrix @` each row. These are small, and a BLAS call takes far longer to compile."""
    return (matrix * vectors[..., None, :]).sum(axis=-1)
