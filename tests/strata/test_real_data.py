"""Published and reference values, fitted with the plain likelihood of `support`."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import ssfbayes as ssf
from ssfbayes.strata.strata import data_of
from tests.strata.support import Fit

GAMMA, WEIBULL, FLAT = ssf.Gamma(), ssf.Weibull(), ssf.Uniform()
DEER = [
    (WEIBULL, ssf.WrappedCauchy(), [0.520, 365.5, 0.835, -0.096], [0.106, 16.2, 0.024, 0.027], -10452.73),
    (WEIBULL, FLAT, [0.533, 365.6, 0.835], [0.106, 16.3, 0.024], -10459.09),
    (GAMMA, ssf.VonMises(), [0.530, 366.6, 0.778, -0.175], [0.105, 15.3, 0.034, 0.052], -10458.25),
    (GAMMA, FLAT, [0.542, 366.7, 0.778], [0.105, 15.4, 0.034], -10463.99),
    (ssf.Exponential(), FLAT, [0.573, 365.7], [0.105, 13.4], -10481.47),
]
OTTER = {"stratum": "NA_ID", "used": "Loc", "id": "NA_ANIMAL"}


def errors(strata, layers, step, turn, reference, se):
    """The estimates' distances from the reference in standard errors, and the log likelihood."""
    reference, se = np.array(reference), np.array(se)
    logs = slice(len(layers), len(layers) + len(step.parameters))
    se[logs], reference[logs] = se[logs] / reference[logs], np.log(reference[logs])
    estimate, loglik = Fit(strata, layers, step, turn).maximise(reference, se)
    return (estimate - reference) / se, loglik


@pytest.fixture(scope="module")
def deer(data):
    steps = ssf.read_tracks(data / "deer/deer.csv", crs=3035).steps("6h", tolerance="10min")
    return ssf.make_strata(steps, ssf.Habitat({"forest": data / "deer/forest.tif"}))


@pytest.mark.parametrize(("step", "turn", "reference", "se", "loglik"), DEER)
def test_deer_with_defaults(deer, step, turn, reference, se, loglik):
    distances, ours = errors(deer, ["forest"], step, turn, reference, se)
    assert len(deer) == 759
    assert np.abs(distances).max() < 0.15
    assert ours == pytest.approx(loglik, abs=1.5)


@pytest.mark.slow
def test_elk_with_defaults(data):
    layers = ["elev", "slope", "d_human"]
    steps = ssf.read_tracks(data / "elk/elk_df.csv").steps("2h", tolerance="12min")
    strata = ssf.make_strata(steps, ssf.Habitat({name: data / f"elk/{name}.tif" for name in layers}))
    reference = [0.326e-3, -0.0030, -0.273e-3, 346.7, 0.743, 0.155]
    se = [0.196e-3, 0.0030, 0.059e-3, 4.3, 0.010, 0.015]
    assert len(strata) == 8749
    assert np.abs(errors(strata, layers, GAMMA, ssf.VonMises(), reference, se)[0]).max() < 0.15


def clogit(strata):
    """The conditional logit at the estimates of survival::clogit, whose covariates were z-scored."""
    beta = {"STAU1": -0.073286, "REST1": -0.384980, "Sohlenbrei": 0.156806, "Breaks_Dis": -0.020515}
    values = data_of(strata).values(beta)
    values |= {name: values[name] / values[name].std(ddof=1) for name in ["Sohlenbrei", "Breaks_Dis"]}
    score = sum(beta[name] * values[name] for name in beta)
    return np.sum(score[:, 0] - special.logsumexp(score + data_of(strata).log_weight(), axis=1))


def test_otter(data):
    strata = ssf.read_strata(data / "otter/d_otter.csv", **OTTER)
    assert (len(strata), len(strata.animals), strata.n_points) == (4167, 9, 10)
    assert clogit(strata) == pytest.approx(-9574.8440, abs=1e-3)


def to_r(frame, path):
    import rdata

    frame = frame.astype({"NA_ANIMAL": object})
    rdata.write_rds(path, frame) if path.suffix == ".rds" else rdata.write_rda(path, {"otter": frame})


def to_layer(frame, path):
    import geopandas

    points = geopandas.points_from_xy(frame.index, frame.index, crs=2056)
    geopandas.GeoDataFrame(frame, geometry=points).to_file(path)


def with_preamble(frame, path):
    path.write_text("Otter data\nexported today\n\n" + frame.to_csv(index=False, lineterminator="\n\n"))


SAVERS = {
    "a.tsv": lambda f, p: f.to_csv(p, sep="\t", index=False, encoding="utf-16"),
    "b.csv": lambda f, p: f.to_csv(p, sep=";", decimal=",", index=False, encoding="utf-8-sig"),
    "c.csv.gz": lambda f, p: f.sample(frac=1, random_state=0).to_csv(p),
    "d.zip": lambda f, p: (
        f.rename(columns=str.lower).rename(columns={c.lower(): c for c in f.columns[3:]}).to_csv(p)
    ),
    "e.csv": with_preamble,
    "f.csv": lambda f, p: f.assign(Loc=f["Loc"].map({0: "FALSE", 1: "TRUE"})).to_csv(
        p, quoting=1, index=False
    ),
    "g.xlsx": lambda f, p: f.to_excel(p, index=False),
    "h.parquet": lambda f, p: f.to_parquet(p),
    "i.rds": to_r,
    "j.rda": to_r,
    "k.gpkg": to_layer,
    "l.shp": to_layer,
}


@pytest.mark.parametrize("name", SAVERS)
def test_otter_saved_again(data, tmp_path, name):
    frame = pd.read_csv(data / "otter/d_otter.csv")
    frame = frame[frame["NA_ID"] % 20 == 0].reset_index(drop=True)
    SAVERS[name](frame, tmp_path / name)
    ours, clean = ssf.read_strata(tmp_path / name, **OTTER), ssf.read_strata(frame, **OTTER)
    assert (len(ours), ours.animals) == (len(clean), clean.animals)
    assert clogit(ours) == pytest.approx(clogit(clean), rel=1e-12)
