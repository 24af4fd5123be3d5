"""Lay strata out as the fused kernel reads them."""

from typing import NamedTuple

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.integration import Strata
from ssfbayes.likelihood import kernel, movement
from ssfbayes.likelihood.lanes import LANES
from ssfbayes.terms.design import Design, chunks

_STEPS = {
    "exponential": movement.EXPONENTIAL,
    "gamma": movement.GAMMA,
    "weibull": movement.WEIBULL,
    "log_normal": movement.LOG_NORMAL,
    "half_normal": movement.HALF_NORMAL,
    "rayleigh": movement.RAYLEIGH,
}
_TURNS = {
    "uniform": movement.NONE,
    "von_mises": movement.VON_MISES,
    "wrapped_cauchy": movement.WRAPPED_CAUCHY,
}
_SEGMENT = 64  # blocks: the grain at which threads share the work


class Packed(NamedTuple):
    """The kernel's data, in the order of its arguments."""

    points: np.ndarray  # [block, point, row, lane]: the offset, the linear features, the wrapped Cauchy's t
    observed: np.ndarray  # [block, 3, lane]: the observed point's offset, log length and t
    steps: np.ndarray  # [block, row, lane]: weight, a constant, then the movement formulas' columns
    segments: np.ndarray  # [segment, 3]: unit, first block, last block + 1
    layout: np.ndarray  # indexed by the names in `kernel`
    basis: np.ndarray  # from the user's habitat coefficients to those of the whitened features
    log_scale: float  # lengths are divided by its exp


def pack(
    design: Design, strata: Strata, unit: np.ndarray, whitening: np.ndarray
) -> tuple[Packed, np.ndarray]:
    """The packed arrays, and each step's position among the lanes."""
    source, position, segments = _arrange(unit)
    layout = _layout(design)
    linear, cauchy = layout[kernel.LINEAR], layout[kernel.TURN] == movement.WRAPPED_CAUCHY
    blocks, others = len(source) // LANES, strata.n_points - 1
    padded = -(-others // kernel.UNROLL) * kernel.UNROLL
    points = _allocate((blocks, padded, 1 + linear + cauchy, LANES))
    observed = np.zeros((blocks, 3, LANES), np.float32)
    steps = np.zeros((blocks, 2 + design.size - design.n_habitat, LANES))
    steps[:, 0] = np.isin(np.arange(len(source)), position).reshape(blocks, LANES)
    points[:, others:, 0] = -np.inf

    for part in chunks(blocks, LANES * strata.n_points):
        rows = source[part.start * LANES : part.stop * LANES]
        data, inside = strata._values(design.variables, rows), strata._inside(rows)
        with np.errstate(all="ignore"):  # masked points may hold anything
            offset, constant, features, own = _rows(design, layout, data, inside, strata, rows, whitening)
        for row, feature in enumerate(features, start=1):
            points[part, :others, row] = _lanes(np.where(inside, feature, 0)[:, 1:])
        points[part, :others, 0] = _lanes(offset[:, 1:])
        observed[part] = _lanes(np.column_stack([offset[:, 0], *own]))
        steps[part, 1:] = _lanes(np.column_stack([constant, design.movement_columns(data, len(rows))]))
    basis = np.ascontiguousarray(np.linalg.inv(whitening))
    return Packed(points, observed, steps, segments, layout, basis, design.log_scale), position


def _arrange(unit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each lane's step, each step's lane, and the segments. Spare lanes repeat a step, with no weight."""
    order = np.argsort(unit, kind="stable")
    position = np.empty(len(unit), np.int64)
    source, segments, block = [], [], 0
    for rows in np.split(order, np.flatnonzero(np.diff(unit[order])) + 1):
        position[rows] = block * LANES + np.arange(len(rows))
        source.append(np.pad(rows, (0, -len(rows) % LANES), mode="edge"))
        end = block + len(source[-1]) // LANES
        segments += [(unit[rows[0]], at, min(at + _SEGMENT, end)) for at in range(block, end, _SEGMENT)]
        block = end
    return np.concatenate(source), position, np.array(segments, np.int64)


def _layout(design: Design) -> np.ndarray:
    step = _STEPS[design.step.name] if design.step else movement.NONE
    turn = _TURNS[design.turn.name] if design.turn else movement.NONE
    is_linear = [
        step in (movement.GAMMA, movement.WEIBULL, movement.LOG_NORMAL),
        step not in (movement.NONE, movement.WEIBULL),
        turn == movement.VON_MISES,
    ]
    linear = design.n_habitat + sum(is_linear)
    rows = [design.n_habitat + sum(is_linear[:i]) if is_linear[i] else linear + i for i in range(3)]
    parameters = [
        ("mean", "shape", "concentration").index(name)
        for name, columns in design.movement.items()
        for _ in columns.names
    ]
    varying = any(columns.variables for columns in design.movement.values())
    log_link = bool(design.turn and design.turn._log_link)
    return np.array([step, turn, log_link, varying, design.n_habitat, linear, *rows, *parameters], np.int64)


def _rows(
    design: Design,
    layout: np.ndarray,
    data: dict,
    inside: np.ndarray,
    strata: Strata,
    rows: np.ndarray,
    whitening: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], list[np.ndarray]]:
    """Some steps' offsets, constants, features, and the observed point's log length and t."""
    raw = design.habitat_differences(data, inside)
    features = list(np.tensordot(whitening.T, raw, 1))
    own = [np.zeros(len(rows)), np.zeros(len(rows))]
    if design.step is None:
        return np.where(inside, 0.0, -np.inf), np.zeros(len(rows)), features, own

    step, turn = layout[kernel.STEP], layout[kernel.TURN]
    length = np.asarray(data["step_length"], float) / np.exp(design.log_scale)
    log_length = np.log(np.maximum(length, 1e-300))
    own[0] = log_length[:, 0]
    known, moving = np.zeros(inside.shape), []
    if step in (movement.GAMMA, movement.WEIBULL, movement.LOG_NORMAL):
        known -= log_length
        moving.append(log_length)
    if step == movement.RAYLEIGH:
        known += log_length
    if step in (movement.EXPONENTIAL, movement.GAMMA):
        moving.append(length)
    elif step != movement.WEIBULL:
        moving.append((log_length if step == movement.LOG_NORMAL else length) ** 2)
    if turn == movement.VON_MISES:
        moving.append(np.cos(np.asarray(data["turn_angle"], float)))
    features += [feature - feature[:, :1] for feature in moving]
    if turn == movement.WRAPPED_CAUCHY:
        t = np.minimum(np.tan(np.asarray(data["turn_angle"], float) / 2) ** 2, 1e10)
        known += np.log1p(t)
        features.append(t)
        own[1] = t[:, 0]

    offset = np.where(inside, strata._log_weight(rows) + known - known[:, :1], -np.inf)
    # Any level would do. This one keeps the points that matter near zero, where float32 is finest.
    level = np.where(np.isfinite(offset[:, 0]), offset[:, 0], offset.max(axis=1))
    return offset - level[:, None], -level - own[0] - design.log_scale, features, own


def _lanes(values: np.ndarray) -> np.ndarray:
    """[step, column] as [block, column, lane]."""
    return values.reshape(len(values) // LANES, LANES, -1).swapaxes(1, 2)


def _allocate(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that start on a cache line, or a refusal if they would not fit."""
    size = int(np.prod(shape))
    if size > 1e8:
        import psutil

        if 4 * size > (free := psutil.virtual_memory().available):
            raise InputError(
                f"This model's terms at every point need {4 * size / 1e9:.1f} GB, and {free / 1e9:.1f} GB "
                "is free. Use fewer points (n_points=), fewer terms, or a cluster (client=)."
            )
    spare = np.zeros(size + LANES, np.float32)
    skip = -spare.ctypes.data % 64 // 4
    return spare[skip : skip + size].reshape(shape)
