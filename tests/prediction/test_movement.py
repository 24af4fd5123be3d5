"""The selection-free movement kernel, against SciPy's distributions."""

import warnings

import numpy as np
import pytest
from scipy import integrate, special, stats

import ssfbayes as ssf
from tests.prediction import support
from tests.prediction.support import estimate, mixed, posterior, values

# These animals differ, and most models here pool them.
pytestmark = pytest.mark.filterwarnings("error", "ignore:The habitat intervals are too narrow")
LENGTHS, ANGLES = np.array([5.0, 80, 250, 900]), np.array([-3, -1, 0, 0.5, np.pi])
STEPS = {
    "gamma": lambda mean, k: stats.gamma(k, scale=mean / k),
    "weibull": lambda mean, k: stats.weibull_min(k, scale=mean / special.gamma(1 + 1 / k)),
    "log_normal": lambda mean, k: stats.lognorm(k, scale=mean * np.exp(-(k**2) / 2)),
    "exponential": lambda mean, k: stats.expon(scale=mean),
    "half_normal": lambda mean, k: stats.halfnorm(scale=mean * np.sqrt(np.pi / 2)),
}


def means(fit, **options):
    return ssf.movement_kernel(fit, **options).set_index("quantity")


def density(fit, variable, **options):
    points = LENGTHS if variable == "step_length" else ANGLES
    return ssf.movement_kernel(fit, variable, values=points, **options)["density"].to_numpy()


@pytest.mark.parametrize("family", STEPS)
def test_step_lengths(family):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ssf.FitWarning)  # some families suit these data badly
        fit = estimate(step=family)
    expected = STEPS[family](values(fit)["step_mean"], values(fit).get("step_shape"))
    assert density(fit, "step_length") == pytest.approx(expected.pdf(LENGTHS), rel=1e-5)
    found, row = means(fit).loc["mean_step_length"], fit.summary().loc["step_mean"]
    assert found["estimate"] == pytest.approx(expected.mean(), rel=1e-5)
    assert found[["se", "lower", "upper"]].tolist() == pytest.approx(row.iloc[1:].tolist(), rel=0.01)


def test_turns():
    fit = estimate()
    kappa = values(fit)["turn_concentration"]
    assert density(fit, "turn_angle") == pytest.approx(stats.vonmises(kappa).pdf(ANGLES))
    assert means(fit)["estimate"]["mean_cosine"] == pytest.approx(special.i1(kappa) / special.i0(kappa))
    fit = estimate(turn="wrapped_cauchy")
    rho = values(fit)["turn_concentration"]
    assert density(fit, "turn_angle") == pytest.approx(stats.wrapcauchy(rho).pdf(ANGLES % (2 * np.pi)))
    assert means(fit)["estimate"]["mean_cosine"] == pytest.approx(rho)


def test_speed_is_in_metres_an_hour():
    steps = support.walk(ssf.Model(""), support.MOVES, n_steps=100, interval="30min").steps()
    found = means(ssf.Model("").find_map(ssf.make_strata(steps, support.habitat())))["estimate"]
    assert found["speed"] == pytest.approx(2 * found["mean_step_length"])


def test_by_animal_and_by_covariate():
    table = ssf.movement_kernel(mixed(), at={"night": [0, 1]}, animal=["sim1", "sim4"])
    table, known = table[table["quantity"] == "mean_step_length"], values(mixed())
    assert table[["animal", "night"]].to_numpy().tolist() == [
        [a, n] for a in ("sim1", "sim4") for n in (0, 1)
    ]
    for row in table.itertuples():
        link = known[f"beta_m_id[{row.animal}, mean]"] + row.night * known["beta_m[mean:night]"]
        assert row.estimate == pytest.approx(np.exp(link), rel=1e-5)


def test_a_posterior_averages_over_its_draws(tmp_path):
    draws = posterior().idata.posterior
    night = draws["beta_m"].sel(term_m="mean:night")
    mean, shape = (draws["step_mean"] * np.exp(night)).to_numpy().ravel(), draws["step_shape"].values.ravel()
    expected = STEPS["gamma"](mean, shape).pdf(LENGTHS[:, None])
    posterior().save(tmp_path / "fit.nc")
    for fit in (posterior(), ssf.load(tmp_path / "fit.nc")):
        table = ssf.movement_kernel(fit, "step_length", values=LENGTHS, at={"night": 1})
        np.testing.assert_allclose(table["density"], expected.mean(axis=1), rtol=1e-5)
        np.testing.assert_allclose(table["lower"], np.quantile(expected, 0.025, axis=1), rtol=1e-5)


def test_a_shortest_step_truncates_the_kernel():
    fit = ssf.Model("forage").find_map(support.strata(50))
    whole = STEPS["gamma"](*values(fit)[["step_mean", "step_shape"]])
    expected = whole.pdf(LENGTHS) / whole.sf(50) * (LENGTHS >= 50)
    assert density(fit, "step_length") == pytest.approx(expected, rel=1e-5)
    assert means(fit)["estimate"]["mean_step_length"] == pytest.approx(whole.expect(lb=50, conditional=True))


def test_habitat_terms_in_step_length_are_part_of_the_kernel():
    """An exponential times L^b is a gamma: the update that users of amt make by hand."""
    fit = estimate("forage + log(step_length)", step="exponential")
    known = values(fit)
    expected = stats.gamma(1 + known["beta_h[log(step_length)]"], scale=known["step_mean"])
    assert density(fit, "step_length") == pytest.approx(expected.pdf(LENGTHS), rel=1e-5)
    assert means(fit)["estimate"]["mean_step_length"] == pytest.approx(expected.mean(), rel=1e-5)


def test_lengths_and_turns_that_depend_on_each_other():
    fit = estimate("forage + log(step_length):cos(turn_angle)")
    mean, shape, kappa = values(fit)[["step_mean", "step_shape", "turn_concentration"]]
    tilt = values(fit)["beta_h[log(step_length):cos(turn_angle)]"]

    def marginal(length):
        return STEPS["gamma"](mean, shape).pdf(length) * special.i0(kappa + tilt * np.log(length))

    total = integrate.quad(marginal, 0, 10_000)[0]
    assert density(fit, "step_length") == pytest.approx(marginal(LENGTHS) / total, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"density": "speed"}, "step_length"),
        ({"values": [1, 2]}, "Say which"),
        ({"density": "step_length", "values": [-1]}, "above zero"),
        ({"density": "turn_angle", "values": [90]}, "radians"),
        ({"at": {"forage": 1}}, "not in the movement kernel"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.movement_kernel(mixed(), **options)


def test_a_known_kernel_was_not_estimated():
    with pytest.raises(ssf.InputError, match="takes the movement kernel as known"):
        ssf.movement_kernel(support.from_table())
