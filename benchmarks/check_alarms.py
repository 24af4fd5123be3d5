"""How often ssf.check raises an alarm, on correct models and on wrong ones.

Run: python benchmarks/check_alarms.py [repeats]
"""

import sys
import warnings

import pandas as pd

import ssfbayes as ssf

HABITAT = ssf.simulate_landscape(seed=1)
MOVES = {"step_mean": 250, "step_shape": 1.5, "turn_concentration": 0.6}
TRUTH = MOVES | {"beta_h[forage]": 0.7}
PLAIN = ssf.Model("forage")
MIXED = ssf.Model("forage + (forage | id)", step=ssf.Gamma(mean="(1 | id)"))
CURVED, CURVE = ssf.Model("forage + I(forage^2)"), TRUTH | {"beta_h[I(forage^2)]": -0.3}
KNOWN = {"method": "kernel", "n_points": 10, "proposal": ssf.Proposal(**MOVES), "seed": 0}

# The true model and its parameters, animals, steps of each, the model fitted, and its strata.
CASES = {
    "correct, 150 steps": (PLAIN, TRUTH, 1, 150, PLAIN, {}),
    "correct, 1,000 steps": (PLAIN, TRUTH, 4, 250, PLAIN, {}),
    "correct, 10,000 steps": (PLAIN, TRUTH, 10, 1000, PLAIN, {"n_points": 21}),
    "correct, mixed, 40 animals": (MIXED, TRUTH | {"sd_h[forage]": 0.5, "sd_m[mean]": 0.4}, 40, 25, MIXED, {}),
    "correct, known kernel": (PLAIN, TRUTH, 4, 250, ssf.Model("forage", step=None, turn=None), KNOWN),
    "quadratic left out": (CURVED, CURVE, 4, 250, PLAIN, {}),
    "gamma for log-normal": (ssf.Model("forage", step="log_normal"), TRUTH | {"step_shape": 0.8}, 4, 250, PLAIN, {}),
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
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for name, case in CASES.items():
        count = repeats if name.startswith("correct") and "10,000" not in name else repeats // 4
        found = [alarms(case, seed) for seed in range(count)]
        rows = pd.Series([row for one in found for row in one], dtype=object).value_counts()
        print(f"{name}: {sum(map(bool, found))} of {count}", rows.head(4).to_dict(), flush=True)
