"""The model in PyMC. `to_pymc` returns it, and `sample` draws from it.

    hyperparameters, sd, partial correlations, coefficients ~ their priors;    z[level, effect] ~ Normal(0, 1)
    β[unit] = coefficients + C(sd, partial correlations) z[its levels]
    steps = Σᵤ loglik(β[unit])

Its graph depends on which blocks there are and on their priors' families, and on nothing else.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ssfbayes.errors import InputError
from ssfbayes.inference.hierarchy import transform
from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.hierarchy.transform import QUADRATIC, TRIANGLE
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.pymc.derived import add_derived
from ssfbayes.inference.pymc.priors import AlikePriors, add_block, add_partial_correlations, add_variable
from ssfbayes.inference.pymc.store import Store
from ssfbayes.inference.pymc.transforms import Conditional, CoordinatesOp, Parents, Triangular
from ssfbayes.inference.pymc.vectors import joined, times
from ssfbayes.likelihood.adapters.op import log_likelihood
from ssfbayes.likelihood.base import Likelihood
from ssfbayes.machine.blas import one_blas_thread
from ssfbayes.machine.compiling import GRAPH_LOCK
from ssfbayes.terms.parameters.blocks import Block, Coefficients, Correlations, Scales
from ssfbayes.terms.parameters.labels import level_labels, standard_name
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.priors.families import LOCATION_AND_SCALE


def build(problem: Problem) -> pm.Model:
    return recipe(problem)()


@one_blas_thread()
def recipe(problem: Problem) -> Callable[[], pm.Model]:
    """A function that builds the model. It can be sent to another process, as the model itself cannot."""
    _require_proper(problem)
    coordinates, mark = Coordinates.of(problem, problem.layout), problem.signature
    return functools.partial(_assemble, problem.layout, coordinates, problem.likelihood, mark)


def _assemble(layout: Layout, coordinates: Coordinates, likelihood: Likelihood, mark: int) -> pm.Model:
    design = layout.design
    coords = {dim: labels for block in layout.blocks for dim, labels in block.coords.items()}
    for term in layout.terms:
        coords |= {dim: labels for one in level_labels(design, term) for dim, labels in one.coords.items()}
        coords[f"effect_{term.dim}"] = [design.label(index) for index in term.group.coefficients]
    with GRAPH_LOCK, one_blas_thread(), pm.Model(coords=coords, model=None) as model:
        graph = _Graph(layout, coordinates)
        pm.Potential("steps", log_likelihood(likelihood, graph.coefficients))
        add_derived(model, graph.store, layout, coordinates.hierarchy.pattern, graph.entries)
        pm.Data("steps_signature", mark)
    return model


class _Graph:
    """Adds the free variables to the open model, each after those that its transform depends on."""

    def __init__(self, layout: Layout, coordinates: Coordinates) -> None:
        self.layout, self.coordinates, self.store = layout, coordinates, Store()
        self.hyper: dict[str, TensorVariable] = {}
        for block in self.layout.hyperparameters:
            low, centre, high = block.link.forward(
                block.priors[0].prior._quantile(np.array([[0.16], [0.5], [0.84]]))
            )
            self.hyper[block.name] = self._independent(block, centre, (high - low) / 2)

        # v is solved for from its end, so the variables lie in it in the reverse of the order of their
        # making:
        #     v = [z_id, z_herd, beta_m, beta_h]
        n_sd, quadratic = coordinates.hierarchy.n_sd, coordinates.quadratic
        self.order = _positions(self.layout.coefficients[::-1])
        slots = np.concatenate([np.arange(n_sd), n_sd + self.order])
        self.quadratic = quadratic._replace(
            curvatures=np.ascontiguousarray(quadratic.curvatures[:, slots][:, :, slots]),
            linear=np.ascontiguousarray(quadratic.linear[:, slots]),
            loading=np.ascontiguousarray(quadratic.loading[:, slots]),
            sd_order=np.argsort(_positions(self.layout.blocks_of(Scales))),
        )
        self.words = self.store(QUADRATIC.pack(self.quadratic))
        self.entries = self._covariance_factor()
        latent = self._latent()
        self.coefficients = CoordinatesOp(transform.unit_coefficients, self.quadratic, pt.dmatrix)(
            self.words, self.entries, latent
        )

    def _independent(self, block: Block, centre: np.ndarray, scale: np.ndarray) -> TensorVariable:
        scaled = Triangular.independent(self.store, block, centre, scale)
        if isinstance(block, Correlations):
            return add_partial_correlations(self.store, block, self.hyper, scaled)
        return add_block(self.store, block, AlikePriors.of(self.store, block, self.hyper), scaled)

    def _covariance_factor(self) -> TensorVariable:
        if not self.layout.terms:
            return self.store(self.coordinates.entries)

        def variables(kind: type[Block]) -> TensorVariable:
            found, centre, scale = [], self.coordinates.centre, self.coordinates.scale
            for block in self.layout.blocks_of(kind):
                at = block.positions - len(self.order)
                found.append(self._independent(block, centre[at], scale[at]))
            return joined(found) if found else self.store(np.empty(0))

        op = CoordinatesOp(transform.covariance_factor, self.quadratic, pt.dvector)
        return op(self.words, variables(Scales), variables(Correlations))

    def _latent(self) -> TensorVariable:
        store, triangle = self.store, self.coordinates.triangle(self.order)
        priors = {block: AlikePriors.of(store, block, self.hyper) for block in self.layout.coefficients}
        normal = CoordinatesOp(transform.conditional_normal, self.quadratic, pt.dvector, pt.dvector)
        factor, shift = normal(self.words, self.entries, *self._normal_priors(priors))
        words = store(TRIANGLE.pack(triangle))
        solved: list[TensorVariable] = []

        def parents() -> Parents:
            return Parents(words, joined(solved[::-1]) if solved else store(np.empty(0)), factor, shift)

        for block, parts in priors.items():
            if block.has_constants:  # centred whether or not they have covariates, so that both share a graph
                centring, mixing = store(block.centring), store(np.linalg.inv(block.centring))
                scaled = Triangular(triangle, parents()._replace(mixing=mixing))
                solved.append(times(centring, add_block(store, block, parts, scaled, centring)))
            else:
                solved.append(add_block(store, block, parts, Triangular(triangle, parents())))
        for term in reversed(self.layout.terms):
            standard = add_variable(
                standard_name(term),
                [term.dim, f"effect_{term.dim}"],
                Conditional(triangle, parents()),
                {},
                label="Normal",
                draw=lambda _, size: pm.Normal.dist(size=size),
                log_density=lambda value, _: pm.logp(pm.Normal.dist(), value),
            )
            solved.append(standard.ravel())
        return joined(solved[::-1])

    def _normal_priors(
        self, priors: dict[Coefficients, list[AlikePriors]]
    ) -> tuple[TensorVariable, TensorVariable]:
        """The priors' stand-in, P and p. Where it follows a sampled location or scale, there is no funnel."""
        precision = self.store(self.coordinates.mode.prior_precision[self.order])
        linear = self.store(self.coordinates.prior_linear[self.order])
        for block, part in ((block, part) for block, parts in priors.items() for part in parts):
            first, keys = part.first, LOCATION_AND_SCALE.get(part.first.prior.name, ("",))
            if first.hyperparameters and not first.link.names and set(keys) <= set(part.inputs):
                at = np.argsort(self.order)[block.positions[part.places]]
                placing = np.eye(len(self.order))[:, at]
                others, ones = self.store(1 - placing.sum(axis=1)), self.store(np.ones(len(at)))
                place = self.store(placing)
                location, scale = (part.inputs[key] for key in keys)
                precision = others * precision + times(place, ones / scale**2)
                linear = others * linear + times(place, ones * location / scale**2)
        return precision, linear


def _positions(blocks: Sequence[Block]) -> np.ndarray:
    return np.concatenate([np.empty(0, int), *(block.positions for block in blocks)])


def _require_proper(problem: Problem) -> None:
    for index in problem.separated:
        if not problem.layout.priors[problem.design.fixed.index(index)].prior._is_proper:
            raise InputError(
                f"The term {problem.design.names[index]!r} perfectly separates used from available points, "
                "so with a flat prior there is no posterior. Give it a proper prior, such as the default."
            )
