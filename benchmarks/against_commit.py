"""The elk with every effect random, beside an earlier commit in the same run: sampling, waits and estimates.

Each figure comes from a new process. The two commits take turns, and each starts with empty caches.
"""

import json
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import chdir

from measuring import HERE, child, main, reported_ess, timed


def whole_process():
    import workloads

    model, strata = workloads.elk()
    model.sample(strata, seed=1).summary()
    return {}


def once_compiled(seed):
    import nutpie
    import workloads

    import ssfbayes as ssf

    def wait_for(model):
        """The seconds from calling `sample` until the sampler starts."""
        start, started = nutpie.sample, []
        nutpie.sample = lambda *args, **options: (
            started.append(time.perf_counter()) or start(*args, **options)
        )
        began = time.perf_counter()
        model.sample(strata, draws=10, tune=20, chains=2, target_accept=0.8)
        nutpie.sample = start
        return started[0] - began

    model, strata = workloads.elk()
    wait_for(model)
    seconds, posterior = timed(model.sample, strata, seed=seed)
    found = {"effective draws a second": reported_ess(posterior) / seconds, "seconds to sample": seconds}
    found["gradients"] = int(posterior.idata.sample_stats["n_steps"].sum())
    other = ssf.Model("scale(elev) + I(scale(elev)^2)", step="weibull", random_effects="id")
    found["seconds before another formula starts"] = wait_for(other)
    # Each round has a structure that the last did not.
    correlated = "scale(elev) + scale(slope) + (scale(elev) + scale(slope) | id)"
    prior = [ssf.Prior("Normal"), ssf.Prior("StudentT", nu=4), ssf.Prior("Laplace", b=1)][seed % 3]
    new = ssf.Model(correlated, step=ssf.Gamma(mean="(1 | id)"), priors={"beta_h": prior})
    found["seconds before a new structure starts"] = wait_for(new)
    for method in (model.find_map, model.find_mle):
        found[f"seconds for {method.__name__}"] = min(timed(method, strata)[0] for _ in range(3))
    return found


def run(commit, rounds):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        archive = subprocess.run(
            ["git", "-C", HERE.parent, "archive", commit, "ssfbayes"], stdout=-1, check=True
        )
        subprocess.run(["tar", "-x"], input=archive.stdout, check=True)
        os.environ |= {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        }
        figures = {}
        for seed in range(rounds + 1):
            for label, path in ((commit, folder), ("now", HERE.parent)):
                os.environ["PYTHONPATH"] = str(path)
                found = {
                    f"seconds for the whole process, {'later' if seed else 'first'} run": child(
                        __file__, "whole"
                    )[0]
                }
                found |= child(__file__, "compiled", seed)[1] if seed else {}
                for name, value in found.items():
                    figures.setdefault(name, {}).setdefault(label, []).append(value)
    for name, by_label in figures.items():
        for label, values in by_label.items():
            yield f"{name}, {label}: median", statistics.median(values)
            if len(values) > 1:
                yield f"{name}, {label}: range", f"{min(values):.4g} to {max(values):.4g}"


if __name__ == "__main__":
    if sys.argv[1:2] in (["whole"], ["compiled"]):
        warnings.simplefilter("ignore")
        logging.disable()
        print(json.dumps(whole_process() if sys.argv[1] == "whole" else once_compiled(int(sys.argv[2]))))
    else:
        main(run, __doc__, commit="7a58d43", rounds=3)
