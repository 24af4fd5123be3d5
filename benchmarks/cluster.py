"""What Dask adds to each gradient, on a local cluster of two processes."""

import workloads as cases
from gradient import ours
from measuring import fastest, main

import ssfbayes as ssf


def run():
    from distributed import Client

    tracks, habitat = cases.herd_tracks()
    model = ssf.Model(cases.HERD_FORMULA, random_effects="id")
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        for name, where in {"one process": None, "two workers": client}.items():
            problem, beta = ours(model, ssf.make_strata(tracks.steps(), habitat, n_points=55, client=where))
            seconds = fastest(lambda problem=problem, beta=beta: problem.likelihood(beta), 3)
            yield f"herd, {name}: ms a gradient", 1000 * seconds


if __name__ == "__main__":
    main(run, __doc__)
