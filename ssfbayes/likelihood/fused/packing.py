"""Lay strata out as the fused kernel reads them."""

from typing import NamedTuple

import numpy as np

from ssfbayes.factor import Values
from ssfbayes.likelihood.fused import compact, kernel, movement
from ssfbayes.likelihood.fused.lanes import GROUP, LANES
from ssfbayes.machine.memory import chunks, require_free, size_text
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.design import Design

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
    """The kernel's data, in the order of its arguments. The points of a block come in groups."""

    points: np.ndarray  # [block, group, row, point, lane]: linear terms, the wrapped Cauchy's t, any offset
    flags: np.ndarray  # [block, group, row, point], one bit per lane: flagged terms, then "does not count"
    observed: np.ndarray  # [block, row, lane], with the rows named in `kernel`
    steps: np.ndarray  # [block, row, lane]: weight, a constant, then the movement formulas' columns
    segments: np.ndarray  # [segment, 3]: unit, first block, last block + 1
    layout: np.ndarray  # indexed by the names in `kernel`
    basis: np.ndarray  # from the user's habitat coefficients to those of the kernel's terms
    log_scale: float  # lengths are divided by its exp


class _Plan(NamedTuple):
    """The habitat columns that may be kept as flags, and whether each point needs its own offset."""

    two_valued: tuple[int, ...]
    offsets: bool


def pack(
    design: Design, strata: StrataData, unit: np.ndarray, whitening: np.ndarray
) -> tuple[Packed, np.ndarray]:
    """The packed arrays, and each step's position among the lanes."""
    source, position, segments = _assign_lanes(unit)
    # Start from the smallest form. Steps that it cannot hold nearly always show in the first chunk.
    result: Packed | _Plan = _Plan(tuple(range(design.n_habitat)), offsets=False)
    while isinstance(result, _Plan):
        with np.errstate(all="ignore"):  # masked points may hold anything
            result = _fill(design, strata, source, segments, whitening, result)
    result.steps[position // LANES, 0, position % LANES] = 1
    return result, position


def _fill(
    design: Design,
    strata: StrataData,
    source: np.ndarray,
    segments: np.ndarray,
    whitening: np.ndarray,
    plan: _Plan,
) -> Packed | _Plan:
    """The arrays; or, if some steps do not suit the plan, one that they do suit."""
    flagged, basis = compact.choose_basis(whitening, plan.two_valued)
    to_terms, layout = np.linalg.inv(basis).T, _layout(design, len(flagged), plan.offsets)
    cauchy = layout[kernel.TURN] == movement.WRAPPED_CAUCHY
    blocks, groups = len(source) // LANES, -(-(strata.n_points - 1) // GROUP)
    points = _allocate(
        (blocks, groups, layout[kernel.LINEAR] - len(flagged) + cauchy + plan.offsets, GROUP, LANES)
    )
    flags = np.zeros((blocks, groups, len(flagged) + 1, GROUP), np.uint16)
    observed = np.zeros((blocks, kernel.SIZES + len(flagged), LANES), np.float32)
    steps = np.zeros((blocks, 2 + design.size - design.n_habitat, LANES))

    for part in chunks(blocks, LANES * strata.n_points):
        rows = source[part.start * LANES : part.stop * LANES]
        data, inside = strata.values(design.variables, rows), strata.inside(rows)
        differences = design.habitat_differences(data, inside)
        at_observed = np.zeros((observed.shape[1], len(rows)))
        fixed_part, features, tangent, at_observed[kernel.LOG_LENGTH] = _movement(
            design, layout, data, inside
        )
        offset = np.where(inside, strata.log_weight(rows) + fixed_part if design.step else 0.0, -np.inf)

        sizes = {column: compact.indicator_value(differences[column]) for column in plan.two_valued}
        # The Weibull's c₀ also stands in an exponent, so it cannot take a shift.
        free = {i: row for i, row in features.items() if i or layout[kernel.STEP] != movement.WEIBULL}
        line = None if plan.offsets else compact.linear_offsets(offset, list(free.values()))
        suited = _Plan(tuple(column for column, size in sizes.items() if size is not None), line is None)
        if suited != plan:
            return suited

        if line is None:
            # Any level would do. This one keeps the points that matter near zero, where float32 is finest.
            level = np.where(np.isfinite(offset[:, 0]), offset[:, 0], offset.max(axis=1))
        else:
            level, at_observed[[kernel.SHIFTS + i for i in free]] = line
        at_observed[kernel.OFFSET] = offset[:, 0] - level
        at_observed[kernel.TANGENT] = tangent[0][:, 0] if cauchy else 0
        for term, column in enumerate(flagged):
            at_observed[kernel.SIZES + term] = to_terms[term, column] * sizes[column]
            flags[part, :, term] = _bits(differences[column] != 0, False)
        flags[part, :, -1] = _bits(offset == -np.inf, True)
        for row, feature in enumerate(
            [*np.tensordot(to_terms[len(flagged) :], differences, 1), *features.values(), *tangent]
        ):
            points[part, :, row] = _grouped(feature, 0)
        if plan.offsets:
            points[part, :, -1] = _grouped(offset - level[:, None], -np.inf)
        constant = -level - at_observed[kernel.LOG_LENGTH] - (design.log_scale if design.step else 0)
        observed[part] = _by_lane(at_observed.T)
        steps[part, 1:] = _by_lane(np.column_stack([constant, design.movement_columns(data, len(rows))]))
    return Packed(points, flags, observed, steps, segments, layout, basis, design.log_scale)


def _assign_lanes(unit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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


def _layout(design: Design, flagged: int, offsets: bool) -> np.ndarray:
    step = _STEPS[design.step.name] if design.step else movement.NONE
    turn = _TURNS[design.turn.name] if design.turn else movement.NONE
    is_linear = [
        step in (movement.GAMMA, movement.WEIBULL, movement.LOG_NORMAL),
        step not in (movement.NONE, movement.WEIBULL),
        turn == movement.VON_MISES,
    ]
    linear = design.n_habitat + sum(is_linear)
    terms = [design.n_habitat + sum(is_linear[:i]) if is_linear[i] else linear + i for i in range(3)]
    parameters = [
        ("mean", "shape", "concentration").index(name)
        for name, columns in design.movement.items()
        for _ in columns.names
    ]
    varying = any(columns.variables for columns in design.movement.values())
    log_link = bool(design.turn and design.turn._log_link)
    counts = [flagged, design.n_habitat, linear]
    return np.array([step, turn, log_link, varying, offsets, *counts, *terms, *parameters], np.int64)


def _movement(
    design: Design, layout: np.ndarray, data: dict[str, Values], inside: np.ndarray
) -> tuple[np.ndarray, dict[int, np.ndarray], list[np.ndarray], np.ndarray]:
    """The part of log φ that has no parameter, and the feature of each linear cᵢ, both less the observed
    point's; the wrapped Cauchy's t, if any; and the observed log length."""
    if design.step is None:
        return np.zeros(inside.shape), {}, [], np.zeros(len(inside))
    step, turn = layout[kernel.STEP], layout[kernel.TURN]
    length = np.asarray(data["step_length"], float) / np.exp(design.log_scale)
    log_length = np.log(np.maximum(length, 1e-300))
    fixed_part, features, tangent = np.zeros(inside.shape), {}, []
    if step in (movement.GAMMA, movement.WEIBULL, movement.LOG_NORMAL):
        fixed_part -= log_length
        features[0] = log_length
    if step == movement.RAYLEIGH:
        fixed_part += log_length
    if step in (movement.EXPONENTIAL, movement.GAMMA):
        features[1] = length
    elif step != movement.WEIBULL:
        features[1] = (log_length if step == movement.LOG_NORMAL else length) ** 2
    if turn == movement.VON_MISES:
        features[2] = np.cos(np.asarray(data["turn_angle"], float))
    if turn == movement.WRAPPED_CAUCHY:
        t = np.minimum(np.tan(np.asarray(data["turn_angle"], float) / 2) ** 2, 1e10)
        fixed_part += np.log1p(t)
        tangent = [np.where(inside, t, 0)]
    features = {i: np.where(inside, feature - feature[:, :1], 0) for i, feature in features.items()}
    return fixed_part - fixed_part[:, :1], features, tangent, log_length[:, 0]


def _grouped(values: np.ndarray, spare: float) -> np.ndarray:
    """[step, point] without the observed point, as [block, group, point, lane]."""
    blocks, others = len(values) // LANES, values.shape[1] - 1
    grouped = np.empty(
        (blocks, others + -others % GROUP, LANES), bool if values.dtype == bool else np.float32
    )
    grouped[:, :others], grouped[:, others:] = _by_lane(values[:, 1:]), spare
    return grouped.reshape(blocks, -1, GROUP, LANES)


def _bits(values: np.ndarray, spare: bool) -> np.ndarray:
    grouped = _grouped(values, spare)
    return np.packbits(grouped, bitorder="little").view("<u2").reshape(grouped.shape[:-1])


def _by_lane(values: np.ndarray) -> np.ndarray:
    """[step, column] as [block, column, lane]."""
    return values.reshape(len(values) // LANES, LANES, -1).swapaxes(1, 2)


def _allocate(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that start on a cache line, or a refusal if they would not fit."""
    size = int(np.prod(shape))
    require_free(
        4 * size,
        f"This model's terms at every point would take {size_text(4 * size)} of memory",
        "Use fewer points (n_points=), fewer terms, or a cluster (client=).",
    )
    spare = np.zeros(size + LANES, np.float32)
    skip = -spare.ctypes.data % 64 // 4
    return spare[skip : skip + size].reshape(shape)
