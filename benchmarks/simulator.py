"""Time `ssf.simulate` against a vectorised NumPy simulator, on one core: `python benchmarks/simulator.py`.

Both draw exactly from the same model, with coefficients that differ among paths. The NumPy one is
rejection sampling across all paths at once. It gets the benefit of the doubt: its rasters are plain arrays,
each path's bound is the true maximum of its own w, which is found before the clock starts, and it builds no
Tracks. The time of `ssf.simulate` is that of the whole call, once numba has compiled it.
"""

import contextlib
import os
import time

import numpy as np
from measuring import main

import ssfbayes as ssf

SIZE, CELL = 400, 50.0
MEAN, SHAPE, KAPPA = 300.0, 1.5, 0.5
TERMS = ["forage", "elev", "cover[forest]", "cover[wetland]"]
CASES = {"weak selection": 0.3, "moderate selection": 1.0, "strong selection": 2.0}  # forage, per sd


def numpy_paths(cells, beta, bound, start, n_steps, rng, batch):
    """x and y, [path, fix]. `cells` is [cell, term]; a round tries `batch` or more moves a waiting path."""
    count = len(beta)
    x, y = np.empty((2, count, n_steps + 1))
    x[:, 0], y[:, 0], heading = *start, rng.uniform(-np.pi, np.pi, count)
    done, waiting = np.zeros(count, int), np.arange(count)
    # Paths do not wait for each other, so that every round is a large one.
    while waiting.size:
        shape = len(waiting), max(batch, 2000 // len(waiting))
        length = rng.gamma(SHAPE, MEAN / SHAPE, shape)
        direction = heading[waiting, None] + rng.vonmises(0, KAPPA, shape)
        east = x[waiting, done[waiting], None] + length * np.cos(direction)
        north = y[waiting, done[waiting], None] + length * np.sin(direction)
        inside = (np.minimum(east, north) >= 0) & (np.maximum(east, north) < SIZE * CELL)
        cell = (north / CELL).astype(int) * SIZE + (east / CELL).astype(int)
        log_w = (cells.take(cell, axis=0, mode="clip") @ beta[waiting, :, None])[..., 0]
        accepted = inside & (rng.standard_exponential(shape) > bound[waiting, None] - log_w)
        moved = np.flatnonzero(accepted.any(axis=1))
        paths, choice = waiting[moved], (moved, accepted[moved].argmax(axis=1))
        done[paths] += 1
        x[paths, done[paths]], y[paths, done[paths]], heading[paths] = (
            east[choice],
            north[choice],
            direction[choice],
        )
        waiting = waiting[done[waiting] < n_steps]
    return x, y


@contextlib.contextmanager
def one_core():
    if not hasattr(os, "sched_setaffinity"):  # processor time still counts every thread
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def timed(function, *args, **options):
    began = time.process_time()
    result = function(*args, **options)
    return time.process_time() - began, result


def compare(forage, n_paths, n_steps):
    habitat = ssf.simulate_landscape(size=SIZE, resolution=CELL, crs=None, seed=1)
    centres = (np.arange(SIZE) + 0.5) * CELL
    layers = habitat.sample(np.tile(centres, SIZE), np.repeat(centres, SIZE))
    cells = np.column_stack([layers.forage, layers.elev, layers.cover == "forest", layers.cover == "wetland"])
    cells = cells.astype(float)

    model = ssf.Model("forage + elev + cover + (forage + elev + cover || id)")
    truth = {"step_mean": MEAN, "step_shape": SHAPE, "turn_concentration": KAPPA}
    for term, value, sd in zip(TERMS, [forage, 0.002, 0.5, -0.5], [0.1, 0.0005, 0.1, 0.1], strict=True):
        truth |= {f"beta_h[{term}]": value, f"sd_h[{term}]": sd}
    start = np.random.default_rng(0).uniform(0.25, 0.75, (n_paths, 2)) * SIZE * CELL
    options = {"parameters": truth, "n_paths": n_paths, "start": start, "seed": 1}
    ssf.simulate(model, habitat, n_steps=1, **options)
    runs = [timed(ssf.simulate, model, habitat, n_steps=n_steps, **options) for _ in range(3)]
    ours, tracks = min(runs, key=lambda run: run[0])

    beta = tracks.coefficients.to_numpy()[:, : len(TERMS)]
    bound = np.array([(cells @ one).max() for one in beta])
    given = cells, beta, bound, start.T
    rng = np.random.default_rng(1)
    batch = min(
        [2, 4, 8, 16, 32, 64], key=lambda b: timed(numpy_paths, *given, max(1, n_steps // 50), rng, b)[0]
    )
    peer, (x, y) = timed(numpy_paths, *given, n_steps, rng, batch)

    fixes = tracks.to_frame()
    return {
        "ssfbayes seconds": ours,
        "NumPy seconds": peer,
        "NumPy over ssfbayes": peer / ours,
        # These two show that both simulators use the habitat alike.
        "mean forage used, ssfbayes": habitat.sample(fixes["x"], fixes["y"])["forage"].mean(),
        "mean forage used, NumPy": habitat.sample(x.ravel(), y.ravel())["forage"].mean(),
    }


def run(paths, steps):
    with one_core():
        for case, forage in CASES.items():
            for name, value in compare(forage, paths, steps).items():
                yield f"{case}: {name}", value


if __name__ == "__main__":
    main(run, __doc__, paths=1000, steps=1000)
