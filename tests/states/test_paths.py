"""Simulated paths with states, against transition matrices written out by hand and SciPy's distributions."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import ssfbayes as ssf
from ssfbayes.inference.results.in_state import in_state
from ssfbayes.inference.results.public import fit_of
from ssfbayes.simulation import sampler, simulator
from tests.simulation.support import STEPS, TURNS, first_steps, fit_to_quadrature, middle, raster, warns
from tests.states import support
from tests.states.support import TRUTH

MOVEMENT = {name: value for name, value in TRUTH.items() if not name.startswith("beta_h")}
FREE, SELECTING = ssf.Model("", states=2), ssf.Model("forage", states=2)
LEVEL = 1e-3


@pytest.fixture(scope="module")
def land():
    return ssf.simulate_landscape(size=80, seed=3)


def by_path(tracks, column="state"):
    """[path, fix], with codes for the states."""
    values = tracks.to_frame()[column]
    return (
        (values.cat.codes if column == "state" else values).to_numpy().reshape(len(tracks.coefficients), -1)
    )


def assert_drawn_with(happened, chance):
    assert len(happened) > 50
    chance = np.broadcast_to(chance, happened.shape)
    assert abs((happened - chance).sum()) < 3.5 * np.sqrt((chance * (1 - chance)).sum())


def assert_follows(states, covariate, to_fast, to_slow):
    """`states` and the binary `covariate` are [path, step]. The logits are for a covariate of 0 and of 1."""
    for value in (0, 1):
        leave = special.expit([to_fast[value], to_slow[value]])
        for old in (0, 1):
            entered = (states[:, :-1] == old) & (covariate[:, 1:] == value)
            assert_drawn_with(states[:, 1:][entered] != old, leave[old])
        if (first := covariate[:, 0] == value).any():
            assert_drawn_with(states[first, 0] == 1, leave[0] / leave.sum())


def effect_of(name):
    return {f"beta_t[slow->fast:{name}]": 2.5, f"beta_t[fast->slow:{name}]": -1.0}


def test_the_state_is_that_of_the_step_that_leaves_the_fix():
    far_apart = MOVEMENT | {"step_mean[slow]": 1e-3, "step_shape[fast]": 50}
    tracks = ssf.simulate(FREE, parameters=far_apart, n_paths=3, n_steps=60, seed=1)
    assert list(tracks.to_frame()["state"].cat.categories) == ["slow", "fast"]
    lengths = np.hypot(*(np.diff(by_path(tracks, axis)) for axis in "xy"))
    np.testing.assert_array_equal(by_path(tracks), np.c_[lengths > 1, [-1] * 3])
    assert tracks.exact
    assert tracks.coefficients["beta_t[fast->slow]"].tolist() == [-1.5] * 3


@pytest.mark.parametrize("shape", [(600, 1), (600, 20)], ids=["trait", "column"])
def test_transitions_take_given_covariates_at_the_step_that_they_enter(shape):
    heat = np.random.default_rng(0).integers(2, size=shape)
    model = ssf.Model("", states=2, transitions="heat")
    tracks = ssf.simulate(
        model,
        parameters=MOVEMENT | effect_of("heat"),
        n_paths=600,
        n_steps=20,
        covariates={"heat": heat},
        seed=1,
    )
    assert_follows(by_path(tracks)[:, :-1], np.broadcast_to(heat, (600, 20)), (-2, 0.5), (-1.5, -2.5))


def test_transitions_follow_the_habitat_under_the_path():
    habitat = ssf.Habitat({"open": raster(np.random.default_rng(0).integers(2, size=(60, 60)))})
    model = ssf.Model("", states=2, transitions="open_start")
    tracks = ssf.simulate(
        model, habitat, parameters=MOVEMENT | effect_of("open_start"), n_paths=600, n_steps=20, seed=1
    )
    fixes = tracks.to_frame()
    here = habitat.sample(fixes["x"], fixes["y"])["open"].to_numpy().reshape(600, -1)
    assert_follows(by_path(tracks)[:, :-1], here[:, :-1], (-2, 0.5), (-1.5, -2.5))


def test_transitions_follow_the_night(land):
    model = ssf.Model("", states=2, transitions="night")
    # Twelve hours apart, so that day and night alternate, and a step's delay would reverse the effect.
    tracks = ssf.simulate(
        model, land, parameters=MOVEMENT | effect_of("night"), n_paths=400, n_steps=12, interval="12h", seed=1
    )
    night = tracks.steps().to_frame().sort_values("start_time")["night"].iloc[-1]  # that of the 12th step
    alternating = np.broadcast_to((np.arange(12) + 1 + int(night)) % 2, (400, 12))
    assert_follows(by_path(tracks)[:, :-1], alternating, (-2, 0.5), (-1.5, -2.5))


def test_three_states_carry_on_from_one_call_of_the_sampler_to_the_next(monkeypatch):
    monkeypatch.setattr(simulator, "_CALL", 1)  # 64 steps each
    matrix, names = np.array([[0.8, 0.15, 0.05], [0.3, 0.6, 0.1], [0.02, 0.28, 0.7]]), ["rest", "feed", "go"]
    truth = {f"step_mean[{name}]": 10.0**number for number, name in enumerate(names)}
    for i, j in np.argwhere(1 - np.eye(3)):
        truth[f"beta_t[{names[i]}->{names[j]}]"] = np.log(matrix[i, j] / matrix[i, i])
    model = ssf.Model("", states=names, step="exponential", turn="uniform")
    states = by_path(ssf.simulate(model, parameters=truth, n_paths=800, n_steps=70, seed=1))
    (shares,) = linalg.null_space(matrix.T - np.eye(3)).T
    for new in range(3):
        assert_drawn_with(states[:, 0] == new, shares[new] / shares.sum())
        for old in range(3):
            assert_drawn_with(states[:, 1:-1][states[:, :-2] == old] == new, matrix[old, new])
            assert_drawn_with(states[states[:, 63] == old, 64] == new, matrix[old, new])


@pytest.mark.parametrize("method", ["bouts", "single steps", "candidates"])
def test_each_state_has_its_own_families(method):
    model = ssf.Model(
        {"slow": "", "fast": "forage" * (method == "candidates")},
        states=2,
        step={"slow": "gamma", "fast": "weibull"},
        turn={"slow": "wrapped_cauchy", "fast": "von_mises"},
        transitions="x_start" if method == "single steps" else "1",
    )
    truth = MOVEMENT | {"turn_concentration[slow]": 0.3}
    truth |= dict.fromkeys(effect_of("x_start"), 1e-4) if method == "single steps" else {}
    truth |= {"beta_h[fast:forage]": 0} if method == "candidates" else {}
    habitat = support.HABITAT if method == "candidates" else None
    tracks = ssf.simulate(model, habitat, parameters=truth, n_paths=100, n_steps=20, seed=1)
    assert tracks.exact == (method != "candidates")
    moves = np.diff(by_path(tracks, "x") + 1j * by_path(tracks, "y"))
    lengths, turns, states = (
        abs(moves[:, 1:]),
        np.angle(moves[:, 1:] / moves[:, :-1]),
        by_path(tracks)[:, 1:-1],
    )
    assert stats.kstest(lengths[states == 0], STEPS["gamma"](60, 1.5).cdf).pvalue > LEVEL
    assert stats.kstest(lengths[states == 1], STEPS["weibull"](400, 3).cdf).pvalue > LEVEL
    assert stats.kstest(turns[states == 0] % (2 * np.pi), stats.wrapcauchy(0.3).cdf).pvalue > LEVEL
    assert stats.kstest(turns[states == 1], stats.vonmises(2).cdf).pvalue > LEVEL


def test_each_state_selects_by_its_own_formula(land):
    model = ssf.Model({"slow": "forage", "fast": "forage:log(step_length)"}, states=2)
    truth = MOVEMENT | {"beta_h[slow:forage]": 2, "beta_h[fast:forage:log(step_length)]": -0.3}
    start = middle(land) + 7
    tracks = ssf.simulate(
        model, land, parameters=truth, n_paths=6000, n_steps=2, start=start, heading=1, seed=1
    )
    moves, states = np.array(first_steps(tracks, start, 1)), by_path(tracks)[:, 0]
    for state, lengths, kappa, log_w in [
        (0, STEPS["gamma"](60, 1.5), 0, lambda p: 2 * p["forage"]),
        (1, STEPS["gamma"](400, 3), 2, lambda p: -0.3 * p["forage"] * np.log(p["L"])),
    ]:
        turns = lambda angle, kappa=kappa: TURNS["von_mises"](angle, kappa)  # noqa: E731
        assert fit_to_quadrature(moves[:, states == state], land, start, 1, lengths, turns, log_w) > LEVEL


def test_each_animal_has_transitions_of_its_own():
    model = ssf.Model("", states=2, transitions="(1 || id)")
    truth = MOVEMENT | {"sd_t[slow->fast]": 1.0, "sd_t[fast->slow]": 0.0}
    tracks = ssf.simulate(model, parameters=truth, n_paths=300, n_steps=60, seed=1)
    own, states = tracks.coefficients["beta_t[slow->fast]"].to_numpy(), by_path(tracks)[:, :-1]
    assert stats.kstest(own, stats.norm(-2, 1).cdf).pvalue > LEVEL
    for some in (own < -2, own > -2):
        path, step = np.nonzero((states[:, :-1] == 0) & some[:, None])
        assert_drawn_with(states[path, step + 1] == 1, special.expit(own[path]))


def test_a_seed_gives_the_same_paths_on_any_number_of_cores(land, monkeypatch):
    monkeypatch.setattr(sampler, "_STEPS_A_THREAD", 1)
    monkeypatch.setattr(sampler, "_TRIALS", 2)  # so that A* sampling takes some steps
    frames = []
    for cores, seed in [(1, 1), (3, 1), (1, 2)]:
        monkeypatch.setattr(sampler, "usable_cores", lambda cores=cores: cores)
        frames.append(
            ssf.simulate(SELECTING, land, parameters=TRUTH, n_paths=5, n_steps=40, seed=seed).to_frame()
        )
    assert len(frames[0]) == 5 * 41
    pd.testing.assert_frame_equal(frames[0], frames[1], check_exact=True)
    assert not frames[0]["state"].equals(frames[2]["state"])


def test_a_path_ends_where_its_state_cannot_take_a_step():
    truth = MOVEMENT | {"step_mean[slow]": 1e-3, "beta_t[fast->slow]": -3}
    with warns("paths-stuck"):
        tracks = ssf.simulate(FREE, parameters=truth, n_paths=20, n_steps=30, min_length=20, seed=1)
    fixes = tracks.to_frame()
    assert 0 < len(tracks.stuck) < 20
    assert fixes["state"].isna().equals(~fixes["id"].duplicated(keep="last"))
    assert set(fixes["state"].dropna()) == {"fast"}


@pytest.mark.slow
def test_find_mle_recovers_the_parameters():
    land = ssf.simulate_landscape(size=300, seed=3)
    model = ssf.Model("forage", states=2, transitions="night")
    truth = TRUTH | effect_of("night") | {"step_mean[slow]": 120}
    tracks = ssf.simulate(model, land, parameters=truth, n_paths=10, n_steps=150, seed=1)
    fit = model.find_mle(ssf.make_strata(tracks.steps(), land, n_points=89))
    found = fit.summary().loc[list(truth)]
    assert (abs(found["estimate"] - pd.Series(truth)) < 3.5 * found["se"]).all()

    again = ssf.simulate(fit, n_paths=300, n_steps=8, animal="sim03", seed=1)
    drawn = again.coefficients["beta_t[slow->fast:night]"]
    assert stats.kstest(drawn, stats.norm(*found.loc[drawn.name, ["estimate", "se"]]).cdf).pvalue > LEVEL
    lengths, states = np.hypot(*(np.diff(by_path(again, axis)) for axis in "xy")), by_path(again)[:, :-1]
    assert [lengths[states == state].mean() for state in (0, 1)] == pytest.approx([120, 400], rel=0.15)


@pytest.mark.slow
def test_a_fit_gives_named_and_new_animals_their_own_transitions():
    model = ssf.Model("", states=2, transitions="(1 || id)")
    truth = MOVEMENT | {"sd_t[slow->fast]": 1.2, "sd_t[fast->slow]": 0.6}
    tracks = ssf.simulate(model, parameters=truth, n_paths=10, n_steps=200, seed=1)
    fit = model.find_mle(ssf.make_strata(tracks.steps(), support.HABITAT, n_points=34))

    def switching(**subject):
        paths = ssf.simulate(fit, n_paths=300, n_steps=10, seed=1, **subject)
        own, states = paths.coefficients["beta_t[slow->fast]"].to_numpy(), by_path(paths)[:, :-1]
        path, step = np.nonzero(states[:, :-1] == 0)
        assert_drawn_with(states[path, step + 1] == 1, special.expit(own[path]))
        return own

    restless = tracks.coefficients["beta_t[slow->fast]"].idxmax()
    population = switching()
    assert switching(animal=restless).mean() > population.mean() + 0.5
    assert switching(new_animal=True).std() > 2 * population.std()


def test_replicates_of_observed_steps_can_be_given_their_first_state():
    fit, rng = fit_of(support.estimate()), np.random.default_rng(0)
    whole, rows = simulator.Simulator.of(fit), np.array([[0, 1, 2], [3, 4, -1]] * 10)
    chances = np.eye(2)[[0, 1] * 10]
    paths = whole.run(whole.walkers_from_steps(rows, fit.coefficients(), chances), 3, rng)
    np.testing.assert_array_equal(paths.state[:, 0], [0, 1] * 10)
    np.testing.assert_array_equal(paths.state < 0, rows < 0)

    slow = in_state(fit, "slow")
    one = simulator.Simulator.of(slow)
    paths = one.run(one.walkers_from_steps(np.arange(200), slow.coefficients()), 1, rng)
    assert paths.step_length.mean() == pytest.approx(60, rel=0.25)


@pytest.mark.parametrize(
    ("transitions", "changed", "covariates", "message"),
    [
        ("heat", {}, {"heat": 1}, r"no value for 'beta_t\[slow->fast:heat\]'"),
        ("1", {"step_mean": 5}, None, "Unknown name 'step_mean'"),
        ("1", {"step_mean[ slow ]": -5}, None, r"step_mean\[slow\] must be above 0"),
        ("1", {"beta_t[slow->fast]": -1e4, "beta_t[fast->slow]": -1e4}, None, "never left"),
        ("1", {}, {"state": "Idaho"}, "a covariate has that name"),
        ("forage", {}, None, "a change of state may depend only"),
        ("log(heat)", effect_of("log(heat)"), {"heat": [1, 2, 0]}, "change of state has no value at"),
    ],
)
def test_refusals(land, transitions, changed, covariates, message):
    model = ssf.Model("", states=2, transitions=transitions)
    with pytest.raises(ssf.InputError, match=message):
        ssf.simulate(model, land, parameters=MOVEMENT | changed, n_steps=3, covariates=covariates)
