"""The habitat formula as sums of products that the exact sampler can tabulate and bound.

Each column is (what is constant within the step) × (layers of one grid) × (a function of length or turn).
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


class Obstacle(Exception):
    """Why steps cannot be drawn exactly."""


def move_basis(length: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """[point, function]: the functions of a move that the sampler knows, in its order."""
    return np.column_stack([length**0, length, np.log(length), np.cos(angle), length**2, np.log(length) ** 2])


class Factors:
    """`groups` holds the layers of each grid, and `features` the distinct products of those layers."""

    def __init__(self, process: Process) -> None:
        columns = process.design.habitat
        if not isinstance(columns, Columns):
            raise Obstacle("a selection function of your own has no known bound")
        if not all(family and family._builtin for family in process.families):
            raise Obstacle("the movement kernel is not of a built-in family")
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
                    raise Obstacle(f"the term {name!r} has no known bound")
                split[min(owners)] = (*split.get(min(owners), ()), key)
            constant.append(split.pop(-1, ()))
            moving.append(_in_move_basis(only(columns, [split.pop(-2, ())]), name))
            if len(split) > 1:
                raise Obstacle(f"the term {name!r} multiplies layers that are on different grids")
            places.append(next(iter(split.items()), None))
            for group, feature in split.items():
                features[group] += [feature] * (feature not in features[group])

        self.constant = only(columns, constant)
        self.features = [only(columns, products) for products in features]
        # Slot 0 is for columns with no layer. A grid with no feature still needs one, to mark its gaps.
        self.first = np.cumsum([1, *(max(len(products), 1) for products in features)])
        moves = np.reshape(moving, (-1, 6))
        self.spread = np.zeros((len(moves), 6 if moves[:, 1:].any() else 1, self.first[-1]))
        for column, place in enumerate(places):
            slot = 0 if place is None else self.first[place[0]] + features[place[0]].index(place[1])
            self.spread[column, :, slot] = moves[column, : self.spread.shape[1]]

    def weights(self, data: Mapping[str, Values], coefficients: np.ndarray) -> np.ndarray:
        """[path, function of the move, slot]: log w is the sum of these times the two."""
        beta = coefficients[:, : len(self.spread)].copy()
        for column, values in enumerate(self.constant.evaluate(data)):
            beta[:, column] *= np.ravel(values)
        return np.tensordot(beta, self.spread, 1)


def only(columns: Columns, products: Sequence[Product]) -> Columns:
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
    raise Obstacle(f"the term {name!r} has no known bound")


def _by_grid(process: Process, used: tuple[str, ...]) -> list[list[str]]:
    """Every layer limits the study region, whether the formula uses it or not."""
    groups: list[tuple] = []
    for name in sorted(process.layers, key=lambda name: name not in used):
        assert process.habitat is not None
        covariate = process.habitat._covariate(name)
        if isinstance(covariate.source, Distance) and name not in used:
            continue
        if (grid := covariate.source.grid) is None:
            raise Obstacle(f"the layer {listing([name])} is not a raster")
        if name in used and covariate.layer._interpolation != "nearest":
            raise Obstacle(f"the layer {listing([name])} is interpolated")
        crs = grid.crs or process.habitat.crs
        for other, other_crs, names in groups:
            if other == grid and transformer(crs, other_crs) is None:
                names.append(name)
                break
        else:
            groups.append((grid, crs, [name]))
    return [names for _, _, names in groups]
