"""The habitat formula as sums of products that the exact samplers can tabulate and bound.

Each column of the formula must be the product of a value that is constant within the step, a feature of the
layers of one grid, and a function of the move. Then, for a move (L, α) that ends at z,

    log w = Σⱼ Σₖ weights[j, k] mⱼ(L, α) featureₖ(z),    m = (1, L, log L, cos α, L², log² L).

`weights` is [path, function j, slot k]. `loadings` [column, function, slot] gives it from the coefficients.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ssfbayes.crs import transformer
from ssfbayes.errors import listing
from ssfbayes.factor import Values
from ssfbayes.habitat.sources.distance import Distance
from ssfbayes.simulation.process import MOVES, Process
from ssfbayes.terms.formula.columns import Columns

Product = tuple[tuple[int, int], ...]


class NoExactSampler(Exception):
    """Steps cannot be drawn exactly. The message says why."""


def move_basis(length: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """[point, function]: the functions of a move that the sampler knows, in its order."""
    return np.column_stack([length**0, length, np.log(length), np.cos(angle), length**2, np.log(length) ** 2])


class Factorisation:
    """`groups` holds the layers of each grid, and `features` the distinct products of those layers."""

    def __init__(self, process: Process) -> None:
        columns = process.design.habitat
        if not isinstance(columns, Columns):
            raise NoExactSampler("a selection function of your own has no known bound")
        if not all(family and family._builtin for family in process.families):
            raise NoExactSampler("the movement kernel is not of a built-in family")
        self.groups = _by_grid(process, columns.variables)
        home = {name: number for number, names in enumerate(self.groups) for name in names}
        home |= dict.fromkeys(process.step_variables, -1) | dict.fromkeys(MOVES, -2)

        features: list[list[Product]] = [[] for _ in self.groups]
        constant, moving, places = [], [], []
        for name, product in zip(columns.names, columns._products, strict=True):
            split: dict[int, Product] = {}
            for key in product:
                owners = {home.get(variable, -3) for variable in columns._parts[key[0]].variables}
                if len(owners) > 1 or -3 in owners:
                    raise NoExactSampler(f"the term {name!r} has no known bound")
                split[min(owners)] = (*split.get(min(owners), ()), key)
            constant.append(split.pop(-1, ()))
            moving.append(_in_move_basis(columns_of_products(columns, [split.pop(-2, ())]), name))
            if len(split) > 1:
                raise NoExactSampler(f"the term {name!r} multiplies layers that are on different grids")
            places.append(next(iter(split.items()), None))
            for group, feature in split.items():
                features[group] += [feature] * (feature not in features[group])

        self.constant = columns_of_products(columns, constant)
        self.features = [columns_of_products(columns, products) for products in features]
        # Slot 0 is for columns with no layer. A grid with no feature still needs one, to mark its gaps.
        self.first = np.cumsum([1, *(max(len(products), 1) for products in features)])
        moves = np.reshape(moving, (-1, 6))
        self.loadings = np.zeros((len(moves), 6 if moves[:, 1:].any() else 1, self.first[-1]))
        for column, place in enumerate(places):
            slot = 0 if place is None else self.first[place[0]] + features[place[0]].index(place[1])
            self.loadings[column, :, slot] = moves[column, : self.loadings.shape[1]]

    def weights(self, data: Mapping[str, Values], coefficients: np.ndarray) -> np.ndarray:
        """[path, function of the move, slot]: the weights of the equation above."""
        beta = coefficients[:, : len(self.loadings)].copy()
        for column, values in enumerate(self.constant.evaluate(data)):
            beta[:, column] *= np.ravel(values)
        return np.tensordot(beta, self.loadings, 1)


def columns_of_products(columns: Columns, products: Sequence[Product]) -> Columns:
    """Columns that work out these products, and need no other variable."""
    kept = sorted({part for product in products for part, _ in product})
    return replace(
        columns,
        _parts=tuple(columns._parts[part] for part in kept),
        _part_levels=tuple(columns._part_levels[part] for part in kept),
        _products=tuple(tuple((kept.index(part), choice) for part, choice in one) for one in products),
    )


def _in_move_basis(column: Columns, name: str) -> np.ndarray:
    """The column as a sum of the known functions: solved on a few moves, and verified on all sizes."""
    if not column._parts:
        return np.eye(6)[0]

    def at(length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angle = (np.arange(len(length)) * np.pi * (3 - np.sqrt(5))) % (2 * np.pi) - np.pi
        return move_basis(length, angle), column.evaluate({"step_length": length, "turn_angle": angle})[0]

    basis, values = at(np.geomspace(0.1, 30, 40))
    if np.isfinite(values).all():
        solution = np.linalg.lstsq(basis, values)[0]
        solution[np.abs(solution * basis).max(axis=0) < 1e-9 * np.abs(values).max()] = 0
        basis, values = at(np.geomspace(1e-9, 1e8, 20_000))
        if (
            solution.any()
            and (np.abs(basis @ solution - values) <= 1e-7 * np.abs(basis) @ np.abs(solution)).all()
        ):
            return solution
    raise NoExactSampler(f"the term {name!r} has no known bound")


def _by_grid(process: Process, used: tuple[str, ...]) -> list[list[str]]:
    """Every layer limits the study region, whether the formula uses it or not."""
    groups: list[tuple] = []
    for name in sorted(process.layers, key=lambda name: name not in used):
        assert process.habitat is not None
        covariate = process.habitat._covariate(name)
        if isinstance(covariate.source, Distance) and name not in used:
            continue
        if (grid := covariate.source.grid) is None:
            raise NoExactSampler(f"the layer {listing([name])} is not a raster")
        if not grid.is_even:
            raise NoExactSampler(f"the layer {listing([name])} has cells of unequal size")
        if name in used and covariate.layer._interpolation != "nearest":
            raise NoExactSampler(f"the layer {listing([name])} is interpolated")
        crs = grid.crs or process.habitat.crs
        for other, other_crs, names in groups:
            if other == grid and transformer(crs, other_crs) is None:
                names.append(name)
                break
        else:
            groups.append((grid, crs, [name]))
    return [names for _, _, names in groups]
