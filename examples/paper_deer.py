"""The red deer's AIC table of Michelot et al. (2024), beside the published one: python examples/paper_deer.py

The deer's two files are downloaded on first use. To work offline, give the folder that holds them.
"""

import argparse
import warnings

import pandas as pd

import ssfbayes as ssf

# The paper's Table 2: the step family, the turn family and AIC.
PUBLISHED = {
    "Weibull, wrapped Cauchy": (ssf.Weibull, ssf.WrappedCauchy, 2500),
    "gamma, uniform": (ssf.Gamma, None, 2507),
    "gamma, von Mises": (ssf.Gamma, ssf.VonMises, 2509),
    "exponential, uniform": (ssf.Exponential, None, 2521),
}


def ranking(strata, signed):
    fits = {
        name: ssf.Model("forest", step=step(), turn=turn(signed=signed) if turn else "uniform").find_mle(
            strata
        )
        for name, (step, turn, _) in PUBLISHED.items()
    }
    return ssf.compare(fits)


def differences(table):
    same_order = table["published AIC"].is_monotonic_increasing
    yield f"The order is {'the same as' if same_order else 'not'} the paper's."
    # The paper rounds each AIC to a whole number, so a gap may be off by one.
    for name, row in table[(table["ΔAIC"] - table["published ΔAIC"]).abs() > 1].iterrows():
        yield (
            f"Not reproduced: ΔAIC for '{name}' is {row['ΔAIC']:.1f}, and the paper has "
            f"{row['published ΔAIC']:.0f}. The cause is not known."
        )
    yield (
        f"Not reproduced: the best AIC is {table['AIC'].min():,.0f}, and the paper has "
        f"{table['published AIC'].min():,}. Ours is of a density per m². Other units, or a constant left out "
        "of the likelihood, move every AIC alike."
    )
    yield (
        "This deer tends to turn back, so concentrations that are held at or above zero stop at zero. The "
        "last column lets them be negative, which is the default in ssfbayes."
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="holds amt's deer.rda and sh_forest.tif")
    parser.add_argument("--quick", action="store_true", help="233 points a step, in place of 2,584")
    options = parser.parse_args(arguments)
    tracks, habitat = ssf.datasets.deer(options.folder)
    steps = tracks.steps("6h", tolerance="10min")
    strata = ssf.make_strata(steps, habitat, n_points=233 if options.quick else 2584)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is at a limit", ssf.FitWarning)  # said below the table
        ours = ranking(strata, signed=False)
    published = pd.Series({name: aic for name, (_, _, aic) in PUBLISHED.items()})
    table = pd.DataFrame({
        "AIC": ours["aic"], "ΔAIC": ours["delta_aic"],
        "published AIC": published, "published ΔAIC": published - published.min(),
        "ΔAIC, signed": ranking(strata, signed=True)["delta_aic"],
    }).sort_values("AIC")  # fmt: skip
    print(table.round(1).to_string(), "", *differences(table), sep="\n")
    return table


if __name__ == "__main__":
    main()
