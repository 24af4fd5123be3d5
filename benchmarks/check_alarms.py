"""How often ssf.check raises an alarm, on correct models and on wrong ones.

Run: python benchmarks/check_alarms.py [--repeats 100] [--first-seed 0] [--case TEXT]
"""

import argparse
import warnings

import pandas as pd

import ssfbayes as ssf

HABITAT = ssf.simulate_landscape(seed=1)
MOVES = {"step_mean": 250, "step_shape": 1.5, "turn_concentration": 0.6}
TRUTH = MOVES | {"beta_h[forage]": 0.7}
PLAIN = ssf.Model("forage")
MIXED = ssf.Model("forage + (forage | id)", step=ssf.Gamma(mean="(1 | id)"))
CURVED, CURVE = ssf.Model("forage + I(forage^2)"), TRUTH | {"beta_h[I(forage^2)]": -0.3}
HERD = TRUTH | {"sd_h[forage]": 0.5, "sd_m[mean]": 0.4}
SKEWED = ssf.Model("forage", step="log_normal")
KNOWN = {"method": "kernel", "n_points": 10, "proposal": ssf.Proposal(**MOVES), "seed": 0}

# The true model and its parameters, animals, steps of each, the model fitted, and its strata.
CASES = {
    "correct, 150 steps": (PLAIN, TRUTH, 1, 150, PLAIN, {}),
    "correct, 1,000 steps": (PLAIN, TRUTH, 4, 250, PLAIN, {}),
    "correct, 10,000 steps": (PLAIN, TRUTH, 10, 1000, PLAIN, {"n_points": 21}),
    "correct, mixed, 40 animals": (MIXED, HERD, 40, 25, MIXED, {}),
    "correct, known kernel": (PLAIN, TRUTH, 4, 250, ssf.Model("forage", step=None, turn=None), KNOWN),
    "quadratic left out": (CURVED, CURVE, 4, 250, PLAIN, {}),
    "gamma for log-normal": (SKEWED, TRUTH | {"step_shape": 0.8}, 4, 250, PLAIN, {}),
    "exponential for gamma": (PLAIN, TRUTH, 4, 250, ssf.Model("forage", step="exponential"), {}),
    "von Mises for wrapped Cauchy": (ssf.Model("forage", turn="wrapped_cauchy"), TRUTH, 4, 250, PLAIN, {}),
}  # fmt: skip


def alarms(case, seed):
    true, parameters, animals, steps, model, options = case
    tracks = ssf.simulate(true, HABITAT, parameters=parameters, n_paths=animals, n_steps=steps + 1, seed=seed)
    options = {"n_points": 55} | options | ({"seed": seed + 10**6} if "seed" in options else {})
    fit = model.find_map(ssf.make_strata(tracks.steps(), HABITAT, **options))
    table = ssf.check(fit, n_draws=20, seed=seed + 2 * 10**6)
    return [f"{row.check} {row.variable}" for row in table.itertuples() if "misfit" in row.verdict]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--case", default="", help="only the cases with this in their name")
    given = parser.parse_args()
    for name in (name for name in CASES if given.case in name):
        count = given.repeats // (1 if name.startswith("correct") and "10,000" not in name else 4)
        found = [alarms(CASES[name], given.first_seed + seed) for seed in range(count)]
        rows = pd.Series([row for one in found for row in one], dtype=object).value_counts()
        print(f"{name}: {sum(map(bool, found))} of {count}", rows.head(4).to_dict(), flush=True)
