"""Several animals, from fixes to findings, with ArviZ's diagnostics: python examples/herd.py [FOLDER]

The herd is simulated, so the script runs anywhere. For your own animals, replace `simulate_herd` with
`ssf.read_tracks(...)` and `ssf.Habitat(...)`.
"""

import sys
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt

import ssfbayes as ssf

MOVEMENT = {"step": ssf.Gamma(mean="night + (1 | id)"), "turn": "von_mises"}
MIXED = ssf.Model("forage + cover + (forage | id)", **MOVEMENT)
POOLED = ssf.Model("forage + cover", step=ssf.Gamma(mean="night"))


def simulate_herd():
    habitat = ssf.simulate_landscape(seed=1)
    truth = {
        "beta_h[forage]": 0.7,
        "beta_h[cover[forest]]": 0.5,
        "beta_h[cover[wetland]]": -0.6,
        "step_mean": 300,
        "beta_m[mean:night]": -0.5,
        "step_shape": 1.4,
        "turn_concentration": 0.5,
        "sd_h[forage]": 0.4,
        "sd_m[mean]": 0.3,
    }
    return ssf.simulate(MIXED, habitat, parameters=truth, n_paths=8, n_steps=150, seed=1), habitat


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    tracks, habitat = simulate_herd()
    strata = ssf.make_strata(tracks.steps(), habitat, n_points=55)
    posterior = MIXED.sample(strata, seed=1)
    print(posterior, end="\n\n")

    # Did the sampler work? `idata` is what the installed ArviZ takes.
    idata = posterior.idata
    print("Divergences:", int(idata.sample_stats["diverging"].sum()))
    print(az.summary(idata, var_names="beta_h_id"), end="\n\n")
    plots = {
        "trace": lambda: az.plot_trace(idata, var_names=["beta_h", "sd_h", "sd_m"]),
        "energy": lambda: az.plot_energy(idata),
        "forest": lambda: az.plot_forest(idata, var_names=["beta_h_id", "beta_h_new"], combined=True),
        "animals": lambda: ssf.plot_animals(posterior),
    }
    for name, plot in plots.items():
        with plt.rc_context({"figure.constrained_layout.use": True}):
            plot()
        plt.savefig(folder / f"{name}.png", dpi=100, bbox_inches="tight")
        plt.close("all")

    # Do the animals differ? LOO predicts a known animal's next step, and cross-validation a new animal.
    print(ssf.compare({"mixed": posterior, "pooled": POOLED.sample(strata, seed=1)}), end="\n\n")
    print(ssf.cross_validate(ssf.fit_models({"mixed": MIXED, "pooled": POOLED}, strata), seed=1))
    posterior.save(folder / "fit.nc")
    return posterior


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output/herd"))
