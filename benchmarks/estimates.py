"""`find_mle` beside R's clogit and glmmTMB, on the same points. It needs R, with those two."""

import shutil
import tempfile
import warnings
from pathlib import Path

import workloads as cases
from measuring import child, fastest, main
from peer_arrays import arrays_of, table_of

import ssfbayes as ssf


def pooled(model):
    formula = model.formula.split(" + (")[0]
    return ssf.Model(formula, step=model.step, turn=model.turn)


def run(workloads, cap):
    if not shutil.which("Rscript"):
        yield "R", "not installed, so clogit and glmmTMB were not run"
        return
    warnings.simplefilter("ignore", ssf.FitWarning)  # a variance at zero is no fault here
    for name in workloads:
        model, strata = getattr(cases, name)()
        arrays = arrays_of(model, strata)
        slopes = len(arrays["varying"])
        with tempfile.TemporaryDirectory() as folder:
            table_of(arrays).to_csv(path := Path(folder) / "table.csv", index=False)
            for peer, ours in {"clogit": pooled(model), **({"glmmTMB": model} if slopes else {})}.items():
                label = f"{name}, {'pooled' if peer == 'clogit' else 'mixed'}"
                first = ours.find_mle(strata).summary().iloc[0]
                seconds = fastest(lambda ours=ours, strata=strata: ours.find_mle(strata))
                yield f"{label}: find_mle seconds", seconds
                result = child("peers.R", peer, path, slopes, cap=cap)[1]
                yield f"{label}: {peer} seconds", result["seconds"] if result else f"over {cap}"
                if result:
                    yield f"{label}: times faster", result["seconds"] / seconds
                    yield (
                        f"{label}: first coefficients' gap in se",
                        abs(result["first"] - first.estimate) / first.se,
                    )


if __name__ == "__main__":
    main(run, __doc__, workloads=["deer", "otters", "elk", "herd"], cap=60)
