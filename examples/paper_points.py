"""Each method's points over one step's density, after Michelot et al. (2024): python examples/paper_points.py

The step is one of the simulated track of paper_simulation.py, and the density is the true w φ.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm
from paper_simulation import KERNEL, MODEL, landscape, track

import ssfbayes as ssf

METHODS = ["lattice", "importance", "kernel", "uniform", "grid", "cells"]


def draw(habitat, steps, n_points):
    frame = steps.to_frame()
    radius = frame["step_length"].max()
    chosen = int((frame["step_length"] - frame["step_length"].mean()).abs().argmin())
    step = frame.iloc[chosen]
    start = (step["x_start"], step["y_start"])
    density = ssf.redistribution_kernel(
        MODEL, habitat, parameters={"beta_h[c]": 5, **KERNEL},
        start=start, heading=step["previous_heading"], radius=1.05 * radius,
    )["density"]  # fmt: skip
    x, y = density["x"] - start[0], density["y"] - start[1]

    figure, panels = plt.subplots(2, 3, figsize=(9, 6.2), sharex=True, sharey=True, layout="constrained")
    for method, axes in zip(METHODS, panels.flat, strict=True):
        disc = {"radius": radius} if method in METHODS[3:] else {}
        strata = ssf.make_strata(steps, habitat, method=method, n_points=n_points, seed=1, **disc)
        points = strata.to_frame().query(f"stratum == {chosen}")
        places, used = points[["x", "y"]].to_numpy() - start, points["used"].to_numpy()
        image = axes.pcolormesh(x, y, density, cmap="YlOrBr", norm=PowerNorm(0.4), rasterized=True)
        axes.plot(*places[~used].T, "k.", markersize=3, label="integration point")
        axes.plot(*places[used].T, "o", color="#0072B2", markeredgecolor="white", label="observed end")
        axes.plot(0, 0, "^", color="white", markeredgecolor="black", label="start")
        hidden = int((np.abs(places) > float(x.max())).any(axis=1).sum())
        title = f"{method}: {len(points)} points" + (f",\n{hidden} out of view" if hidden else "")
        axes.set(aspect="equal", xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
        axes.set_title(title, fontsize="medium")
    figure.colorbar(image, ax=panels, label="Density of the step's end", shrink=0.6)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel("East of the start", fontsize="medium")
    figure.supylabel("North of the start", fontsize="medium")
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="paper_points.png")
    parser.add_argument("--points", type=int, default=100)
    parser.add_argument("--quick", action="store_true", help="a track of 50 steps, in place of 1,000")
    options = parser.parse_args(arguments)
    habitat = landscape()
    figure = draw(habitat, track(habitat, 50 if options.quick else 1000).steps(), options.points)
    figure.savefig(options.out, dpi=90)
    plt.close(figure)
    print(f"Wrote {options.out}")
    return figure


if __name__ == "__main__":
    main()
