"""The simulation study of Michelot et al. (2024), with the lattice added: python examples/paper_simulation.py

One track of 1,000 steps is fitted with 5 to 200 points a step, and each estimate of β is set against the
one from 5,000 points. The paper's covariate was not published, so this one is a smooth random field.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import ssfbayes as ssf

MODEL = ssf.Model("c")
# The paper's kernel, exp(−4 L + 3 cos α), is a gamma of mean 0.5 and shape 2, and a von Mises.
KERNEL = {"step_mean": 0.5, "step_shape": 2, "turn_concentration": 3}
BOXES = {"uniform": "#0072B2", "importance": "#D55E00", "lattice": "#009E73"}


def landscape():
    """A covariate between 0 and 1, which varies over about one unit of length."""
    import xarray as xr
    from scipy.ndimage import gaussian_filter

    field = gaussian_filter(np.random.default_rng(1).standard_normal((1000, 1000)), 10, mode="wrap")
    centres = (np.arange(1000) + 0.5) / 10
    cells = ((field - field.min()) / np.ptp(field)).astype(np.float32)
    return ssf.Habitat({"c": xr.DataArray(cells, {"y": centres[::-1], "x": centres}, ("y", "x"))})


def track(habitat, n_steps=1000, beta=5, seed=1):
    parameters = {"beta_h[c]": beta, **KERNEL}
    return ssf.simulate(MODEL, habitat, parameters=parameters, n_steps=n_steps + 1, start=(50, 50), seed=seed)


def estimate(steps, habitat, **design):
    with warnings.catch_warnings():  # too few points are the subject here
        warnings.simplefilter("ignore")
        strata = ssf.make_strata(steps, habitat, **design)
        return strata.n_points - 1, MODEL.find_mle(strata).summary().loc["beta_h[c]", "estimate"]


def study(sizes, repeats, n_steps, many):
    habitat = landscape()
    steps = track(habitat, n_steps).steps()
    frame = steps.to_frame()
    radius, (mean, sd) = frame["step_length"].max(), frame["step_length"].agg(["mean", "std"])
    limit = estimate(steps, habitat, n_points=many + 1)[1]
    rng, rows = np.random.default_rng(1), []
    for size in sizes:
        designs = [{"method": "grid", "radius": radius}]
        for _ in range(repeats):
            designs.append({"method": "uniform", "radius": radius, "seed": rng})
            designs.append({"method": "importance", "proposal": ssf.Proposal(), "seed": rng})
            # The lattice has no seed. Its repeats are proposals of random widths, like the default one.
            width, shape = rng.uniform(1.2, 1.5), rng.uniform(0.6, 0.7) * (mean / sd) ** 2
            wide = ssf.Proposal(
                step_mean=width * mean, step_shape=shape, turn_concentration=rng.uniform(1.2, 1.8)
            )
            designs.append({"method": "lattice", "proposal": wide})
        for design in designs:
            placed, beta = estimate(steps, habitat, n_points=size + 1, **design)
            rows.append({"method": design["method"], "K": size, "placed": placed, "error": beta - limit})
    return pd.DataFrame(rows)


def plot(results, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
    sizes = sorted(set(results["K"]))
    for offset, (method, colour) in zip((-0.27, 0, 0.27), BOXES.items(), strict=True):
        errors = [part["error"] for _, part in results[results["method"] == method].groupby("K")]
        boxes = axes.boxplot(
            errors, positions=np.arange(len(sizes)) + offset, widths=0.22, patch_artist=True,
            boxprops={"facecolor": colour, "linewidth": 0.5}, medianprops={"color": "black"},
            flierprops={"markersize": 2, "markeredgecolor": colour}, showcaps=False,
        )  # fmt: skip
        boxes["boxes"][0].set_label(method)
    axes.plot(results.loc[results["method"] == "grid", "error"].to_numpy(), "kx", label="grid")
    axes.axhline(0, color="grey", linewidth=0.5, zorder=0)
    axes.set_xticks(range(len(sizes)), map(str, sizes), rotation=90 * (len(sizes) > 20))
    axes.set(
        xlabel="Points a step, K (for the grid, as near as it comes)", ylabel="Error in the estimate of β"
    )
    axes.legend(frameon=False, ncols=4)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="paper_simulation.png")
    parser.add_argument("--sizes", type=int, nargs="+", default=range(5, 201, 5), metavar="K")
    parser.add_argument("--repeats", type=int, default=50)
    parser.add_argument("--quick", action="store_true", help="a short track, two sizes and three repeats")
    options = parser.parse_args(arguments)
    results = (
        study([10, 80], 3, 200, 1000) if options.quick else study(options.sizes, options.repeats, 1000, 5000)
    )
    rmse = np.sqrt(results.assign(error=results["error"] ** 2).pivot_table("error", "K", "method"))
    print("Root mean square error of β", rmse.round(3), sep="\n")
    plot(results, options.out)
    return rmse


if __name__ == "__main__":
    main()
