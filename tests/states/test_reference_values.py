"""Against hmmSSF (Klappstein and Michelot), and a separate implementation with thousands of points."""

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning", "ignore::ssfbayes.DataWarning")
DAILY = "cos(2 * pi * hour / 24) + sin(2 * pi * hour / 24)"


def both(**rows):
    """(estimate, se) by row, from those of the slow and the fast state."""
    names = {"leaving": ["beta_t[slow->fast]", "beta_t[fast->slow]"]}
    for row in rows.keys() - names.keys():
        form = f"{row}[{{}}]" if row.startswith(("step_", "turn_")) else f"beta_h[{{}}:{row}]"
        names[row] = [form.format("slow"), form.format("fast")]
    found = {name: rows[row][2 * i : 2 * i + 2] for row in rows for i, name in enumerate(names[row])}
    return pd.DataFrame(found, ["estimate", "se"]).T


def distance(fit, expected):
    return ((fit.summary()["estimate"][expected.index] - expected["estimate"]) / expected["se"]).abs().max()


def slow_shares(fit):
    decoded = ssf.decode(fit)
    return [(decoded["state"] == "slow").mean(), decoded["p_slow"].mean()]


def test_hmmssf_on_its_own_points(data):
    table = pd.read_csv(data / "states/hmmssf_points.csv.gz")
    table = table.assign(step=1000 * table["step"], log_h=np.log(table["w"] / (2e6 * np.pi)))
    strata = ssf.read_strata(
        table, id="ID", used="obs", step_length="step", turn_angle="angle", sequence="stratum"
    )
    fit = ssf.Model("cov1", states=2).find_mle(strata)
    expected = both(
        cov1=(2.3537, 0.9954, -0.9787, 0.6616),
        step_shape=(2 - 0.9796, 0.0351, 2 + 2.0174, 0.2016),
        turn_concentration=(0.2049, 0.0392, 4.5621, 0.2046),
        leaving=(-2.2069, 0.0941, -1.8727, 0.0955),
    )
    assert distance(fit, expected) < 0.02
    np.testing.assert_allclose(fit.summary()["se"][expected.index], expected["se"], rtol=0.01)
    estimates = fit.summary()["estimate"]
    for state, (step, se) in {"slow": (-3.7331, 0.1776), "fast": (-1.9995, 0.1024)}.items():
        rate = 1000 * estimates[f"step_shape[{state}]"] / estimates[f"step_mean[{state}]"]
        assert -rate == pytest.approx(step, abs=0.02 * se)
    assert fit.loglik + 39_052.695 == pytest.approx(1344.168, abs=0.01)


@pytest.mark.slow
def test_hmmssf_example_from_its_track(data):
    frame = pd.read_csv(data / "states/hmmssf_track.csv", parse_dates=["time"])
    steps = ssf.read_tracks(frame.assign(hour=frame["time"].dt.hour)).steps("1h")
    model = ssf.Model("cov1", states=2)
    strata = model.refine(
        ssf.make_strata(steps, ssf.Habitat({"cov1": data / "states/hmmssf_cov1.tif"})), error=0.1
    )
    fit = model.find_mle(strata)
    expected = both(
        cov1=(2.187, 0.971, -0.495, 0.609),
        step_mean=(274.8, 8.1, 2022.9, 31.8),
        step_shape=(1.016, 0.035, 4.117, 0.194),
        turn_concentration=(0.208, 0.038, 4.630, 0.200),
        leaving=(-2.211, 0.094, -1.871, 0.096),
    )
    assert distance(fit, expected) < 0.25
    assert slow_shares(fit) == pytest.approx([0.574, 0.576], abs=0.005)
    daily = ssf.Model("cov1", states=2, transitions=DAILY).find_mle(strata)
    logits = daily.summary().filter(like="beta_t", axis=0)
    assert (
        np.abs(logits["estimate"] - [-2.103, 0.906, -0.122, -1.966, -1.945, 1.111]) < 0.25 * logits["se"]
    ).all()
    assert daily.loglik - fit.loglik == pytest.approx(37604.37 - 37479.62, abs=0.5)


@pytest.mark.slow
def test_elk(data):
    steps = ssf.read_tracks(data / "elk/elk_df.csv").steps("2h", tolerance="12min")
    habitat = ssf.Habitat({name: data / f"elk/{name}.tif" for name in ("elev", "slope", "d_human")})
    model = ssf.Model("elev + slope + d_human", states=2)
    fit = model.find_mle(model.refine(ssf.make_strata(steps, habitat), error=0.15))
    expected = both(
        elev=np.array([0.646, 0.333, 0.139, 0.373]) / 1000,
        slope=np.array([0.043, 0.045, -0.481, 0.080]) / 10,
        d_human=np.array([-0.194, 0.124, -0.315, 0.101]) / 1000,
        step_mean=(193.7, 5.6, 915.2, 60.9),
        step_shape=(1.010, 0.020, 1.055, 0.083),
        turn_concentration=(-0.037, 0.027, 0.901, 0.061),
        leaving=(-2.066, 0.101, -0.445, 0.129),
    )
    assert distance(fit, expected) < 0.25
    assert slow_shares(fit) == pytest.approx([0.846, 0.775], abs=0.01)


@pytest.mark.slow
def test_zebra(data):
    frame = pd.read_csv(data / "states/zebra_track.csv", parse_dates=["time"])
    frame["hour"] = frame["time"].dt.hour + frame["time"].dt.minute / 60
    strata = ssf.make_strata(ssf.read_tracks(frame, crs=32735).steps("30min", tolerance="3min"), n_points=233)
    fit = ssf.Model("", states=2, transitions=DAILY).find_mle(strata)
    table = fit.summary().filter(regex="^(step|turn)_", axis=0)
    assert (np.abs(table["estimate"] - [70.59, 469.09, 0.881, 1.464, 0.087, 1.721]) < 0.1 * table["se"]).all()
    assert fit.loglik == pytest.approx(-82576.95, abs=0.5)
