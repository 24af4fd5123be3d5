"""What the benchmark scripts share: their command line, their clocks and their effective sample size."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
CHAINS, DRAWS = 2, 1000


def main(run, description, **defaults):
    """Print the figures that `run` yields as (name, value). Each of `defaults` becomes a flag."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    for name, value in defaults.items():
        many = isinstance(value, list)
        parser.add_argument(
            f"--{name}", default=value, type=str if many else type(value), nargs="+" if many else None
        )
    options = vars(parser.parse_args())
    path, figures = options.pop("json"), {}
    for name, value in run(**options):
        figures[name] = value if isinstance(value, str) else float(value)
        print(f"{name:70} {value if isinstance(value, str) else format(value, '.4g')}", flush=True)
        if path:
            path.write_text(json.dumps(figures, indent=1))


def timed(function, *args, **options):
    began = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - began, result


def fastest(function, seconds=1.0):
    """The shortest of the calls that fit in about this long, and of at least three."""
    times = []
    while len(times) < 3 or sum(times) < seconds:
        times.append(timed(function)[0])
    return min(times)


def child(script, *args, cap=None, one_core=False):
    """Run a script beside this one. Gives its time, and the JSON that it printed last; None if cut short."""
    command = [*(["Rscript"] if script.endswith(".R") else [sys.executable]), HERE / script, *map(str, args)]
    pin = (lambda: os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})) if one_core else None
    began = time.perf_counter()
    with subprocess.Popen(
        command, stdout=-1, stderr=-1, text=True, preexec_fn=pin, start_new_session=True
    ) as run:
        try:
            printed, errors = run.communicate(timeout=cap)
        except subprocess.TimeoutExpired:
            return cap, None
        finally:
            if run.poll() is None:
                os.killpg(run.pid, 9)  # with its chains' processes
    if run.returncode:
        raise RuntimeError(f"{script} failed:\n{errors[-2000:]}")
    return time.perf_counter() - began, json.loads(printed.splitlines()[-1])


def worst_ess(arrays):
    """The least bulk ESS in some arrays of shape [chain, draw, ...]."""
    import arviz as az

    columns = np.concatenate([np.reshape(a, (*np.shape(a)[:2], -1)) for a in arrays], axis=2)
    return min(float(az.ess(columns[:, :, i])) for i in range(columns.shape[2]))


def reported_ess(posterior):
    """Over the population's coefficients, the standard deviations and each animal's coefficients."""
    draws = posterior.idata.posterior
    names = [name for name in draws.data_vars if name.startswith(("beta_", "sd_")) and "_new" not in name]
    return worst_ess([draws[name].to_numpy() for name in names])
