"""Simulated tracks."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ssfbayes.crs import CRSLike
from ssfbayes.errors import InputError, checks_keywords, listing, warn, whole_number
from ssfbayes.factor import Factor
from ssfbayes.habitat import Habitat
from ssfbayes.inference.results.public import Estimate, Posterior
from ssfbayes.model import Model
from ssfbayes.seeds import Seed, as_generator
from ssfbayes.simulation.options import Covariates, Duration, ParameterValues, Times
from ssfbayes.simulation.process import Paths, Process, Walkers
from ssfbayes.simulation.scenario import Scenario, path_names
from ssfbayes.simulation.simulator import Simulator
from ssfbayes.tracks import Tracks

STUCK = "after the path was stuck"
PATHS_STUCK = "paths-stuck"  # the warning's code


class SimulatedTracks(Tracks):
    """Tracks that know what they were drawn from."""

    coefficients: pd.DataFrame
    stuck: dict[str, int]
    exact: bool


@checks_keywords
def simulate(
    fit: Estimate | Posterior | Model,
    habitat: Habitat | None = None,
    *,
    parameters: ParameterValues | None = None,
    n_steps: int = 500,
    n_paths: int = 1,
    animal: str | None = None,
    new_animal: bool = False,
    start: ArrayLike | None = None,
    crs: CRSLike | None = None,
    heading: ArrayLike | None = None,
    start_time: Times | None = None,
    covariates: Covariates | None = None,
    interval: Duration | None = None,
    min_length: float | None = None,
    seed: Seed = None,
) -> SimulatedTracks:
    """Simulate paths from a fit, each with its own draw of the coefficients, or from given parameters.

    Paths never leave the study region, which is where every layer has data. On rasters, steps are exact
    draws from the model. Where w cannot be bounded, as with a layer that is a function, each step is chosen
    among enough candidates for an error of about 0.5% at most; printing the result tells which it was.

    With states, each path's chain starts from its stationary distribution, and a change of state takes its
    covariates at the start of the step that it enters.

    Parameters
    ----------
    fit : Estimate, Posterior or Model
    habitat : Habitat, optional
        By default, the fit's own.
    parameters : dict
        For a Model: a number for each row that its `summary()` would have, such as "beta_h[forage]",
        "step_mean", "beta_m[mean:night]", "sd_h[forage]" and "corr[forage, mean]". With random effects,
        each path is an animal with coefficients of its own. With states, the rows are such as
        "beta_h[slow:forage]", "step_mean[slow]" and "beta_t[slow->fast]".
    n_steps, n_paths : int
        A path has `n_steps + 1` fixes.
    animal : str, optional
        Use this animal's coefficients, starts and traits. By default, the population's.
    new_animal : bool
        Make each path an animal that was not tracked, drawn from the population.
    start : (x, y), or an array or a table with one for each path, optional
        By default, the starts of observed steps chosen at random, with their headings and times; for a
        Model, random places in the middle half of the map.
    crs : optional
        The CRS of `start`. By default `fit.strata.crs`, or for a Model the habitat's.
    heading : float or array, optional
        The direction of arrival at the start, in radians anticlockwise from east. By default, random.
    start_time : time or array, optional
        UTC unless it has a zone. For a Model, the default is 2024-01-01.
    covariates : dict, optional
        Track columns that the model uses: one value, one a path, one a step, or an array [path, step].
        `night` and `name_start` follow the path by themselves. A trait such as sex is by default that of
        the animal whose step was chosen as the start.
    interval : str or timedelta, optional
        The duration of a step: the fit's, or else "1h".
    min_length : float, optional
        No step is shorter. By default, that of the fit's steps.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    Tracks
        In ground metres, with three more attributes. `coefficients` has a row for each path, on the link
        scale. `stuck` gives the number of steps of each path that ended early, since no place was within
        its reach. `exact` says whether the draws were exact. With states, the column `state` has that of
        the step that leaves each fix, and is missing at a path's last fix.

    Examples
    --------
    >>> truth = {"beta_h[forage]": 1, "step_mean": 300, "step_shape": 1.5, "turn_concentration": 0.5}
    >>> len(ssf.simulate(ssf.Model("forage"), habitat, parameters=truth, n_steps=100, seed=1))
    101
    >>> len(ssf.simulate(fit, n_steps=20, n_paths=3, seed=1).coefficients)
    3
    """
    n_steps, n_paths = whole_number("n_steps", n_steps), whole_number("n_paths", n_paths)
    scenario = Scenario(
        fit=fit, habitat=habitat, parameters=parameters, rng=as_generator(seed), n_paths=n_paths,
        n_steps=n_steps, animal=animal, start=start, crs=crs, heading=heading, start_time=start_time,
        new_animal=new_animal or (isinstance(fit, Model) and animal is None),
        covariates=covariates, interval=interval, min_length=min_length,
    )  # fmt: skip
    process, simulator = scenario.process, Simulator(scenario.process)
    walkers = scenario.walkers()
    if len(process.terms.states) > 1 and "state" in walkers.covariates:
        raise InputError(
            "The paths get a column 'state' for the behavioural state, and a covariate has that name too. "
            "Rename it, or leave it out if the model does not use it."
        )
    assert process.interval is not None
    if int(walkers.time.max().astype(np.int64)) + n_steps * process.interval.value > pd.Timestamp.max.value:
        raise InputError("The paths would run past the year 2262, where times end. Use more, shorter paths.")
    paths = simulator.run(walkers, n_steps, scenario.rng)

    names, taken, notes = path_names(n_paths), paths.taken, [simulator.describe_accuracy()]
    stuck = {name: int(count) for name, count in zip(names, taken, strict=True) if count < n_steps}
    if stuck:
        notes.append(stuck_message(len(stuck), n_paths, f" ({listing(stuck, 5)})"))
        warn(notes[-1], code=PATHS_STUCK)
    if not scenario.timed and process.strata is not None:
        notes.append("The fit does not say how long a step takes, so fixes are 1 h apart. Give interval=.")
    dropped = {STUCK: int((n_steps - taken).sum())} if stuck else {}
    tracks = SimulatedTracks(_frame(process, walkers, paths, taken), process.crs, dropped, notes)
    labels = [process.terms.label(index) for index in range(process.terms.size)]
    tracks.coefficients = pd.DataFrame(walkers.coefficients, pd.Index(names, name="id"), labels)
    tracks.stuck, tracks.exact = stuck, simulator.why_approximate is None
    return tracks


def stuck_message(count: int, n_paths: int, which: str = "") -> str:
    return (
        f"{count:,} of {n_paths:,} paths got stuck and end early{which}: no place with habitat data was "
        "within reach. Look for small islands of data, a min_length that is too long, or times that a series "
        "of maps does not cover."
    )


def _frame(process: Process, walkers: Walkers, paths: Paths, taken: np.ndarray) -> pd.DataFrame:
    assert process.interval is not None
    fix = np.arange(paths.x.shape[1])
    kept = slice(None) if (taken == fix[-1]).all() else (fix <= taken[:, None]).ravel()
    time = (walkers.time.view(np.int64) + fix * process.interval.value).ravel()[kept]
    columns: dict[str, ArrayLike] = {
        "id": pd.Series(path_names(len(walkers))).array.repeat(taken + 1),
        "time": pd.DatetimeIndex(time, dtype="datetime64[ns, UTC]"),
        "x": paths.x.ravel()[kept],
        "y": paths.y.ravel()[kept],
    }
    if names := [state.name for state in process.terms.states if state.name]:
        codes = np.pad(paths.state, [(0, 0), (0, 1)], constant_values=-1)  # no step leaves the last fix
        columns["state"] = Factor(codes.ravel()[kept], tuple(names)).to_pandas()
    for name, values in walkers.covariates.items():
        # The last fix starts no step, and repeats the value before it.
        values = values[:, np.minimum(fix, values.shape[1] - 1)]
        flat = values.to_pandas() if isinstance(values, Factor) else values.ravel()
        columns.setdefault(name, flat[kept])
    return pd.DataFrame(columns, copy=False)
