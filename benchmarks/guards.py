"""What the guards add to the time of `sample`, at its default settings."""

import time
import warnings
from collections import Counter
from functools import wraps
from unittest import mock

import workloads as cases
from measuring import main, timed

import ssfbayes as ssf
from ssfbayes.inference.guards import run as guards
from ssfbayes.inference.problem import Problem


def clocked(function, seconds):
    @wraps(function)
    def call(*args, **options):
        began = time.perf_counter()
        try:
            return function(*args, **options)
        finally:
            seconds[function.__name__] += time.perf_counter() - began

    return call


def run(workloads, draws):
    warnings.simplefilter("ignore", ssf.FitWarning)
    for name in workloads:
        model, strata = getattr(cases, name)()
        model.sample(strata, draws=10, tune=20, chains=1, seed=0)  # so that nothing is compiled in the timing
        seconds = Counter()
        with (
            mock.patch.object(guards, "GUARDS", [clocked(guard, seconds) for guard in guards.GUARDS]),
            mock.patch.object(Problem, "cautions", clocked(Problem.cautions, seconds)),
        ):
            whole = timed(model.sample, strata, draws=draws, seed=1)[0]
        for guard, own in seconds.items():
            yield f"{name}: {guard.replace('_', ' ')}, seconds", own
        yield f"{name}: sample without the guards, seconds", whole - seconds.total()
        yield f"{name}: share that the guards add", seconds.total() / (whole - seconds.total())


if __name__ == "__main__":
    main(run, __doc__, workloads=["deer", "otters", "elk", "herd"], draws=1000)
