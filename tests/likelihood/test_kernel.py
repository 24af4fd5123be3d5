"""The fused kernel against the float64 reference."""

import functools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssfbayes as ssf
from ssfbayes.strata.strata import data_of
from tests.likelihood.support import HABITAT, PAIRS, STEPS, Case, small, threaded, varying, walks

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.errors.DataWarning")  # masked points are the aim

MODELS = [*PAIRS, (None, None)]
SOME = [("gamma", "von_mises"), ("weibull", "wrapped_cauchy"), ("log_normal", "uniform"), (None, None)]


@functools.cache
def by_animal(step, turn):
    return Case.of(small(), "forage + elev + cover", step, turn, random_effects="id")


@pytest.mark.parametrize(("step", "turn"), MODELS)
def test_every_family_with_masked_points(step, turn):
    case = by_animal(step, turn)
    assert 0.02 < 1 - data_of(case.strata).inside().mean() < 0.3
    for spread in (0, 0.3, 1):
        case.assert_agree(case.coefficients(spread))


@pytest.mark.parametrize(("step", "turn"), PAIRS)
def test_movement_that_depends_on_covariates(step, turn):
    case = Case.of(small(), "forage + (elev | id)", *varying(step, turn))
    case.assert_agree(case.coefficients())


@pytest.mark.parametrize(("step", "turn"), SOME)
def test_step_gradients_are_the_slopes_of_each_steps_value(step, turn):
    case = Case.of(small(), "cover + forage + (elev | id)", *(varying(step, turn) if step else (None, None)))
    at, pointwise = case.coefficients(), case.reference.pointwise
    slopes = np.array([(pointwise(at + d) - pointwise(at - d)) / 2e-5 for d in 1e-5 * case.directions.T]).T
    for likelihood in case.reference, case.fused, threaded(case.fused, 2):
        np.testing.assert_allclose(likelihood.step_gradients(at) @ case.directions, slopes, 1e-4, 1e-4)


@pytest.mark.parametrize("turn", [ssf.VonMises, ssf.WrappedCauchy])
@pytest.mark.parametrize("formula", ["1", "heat", "(1 | id)"])
def test_concentration_held_above_zero(turn, formula):
    case = Case.of(small(), turn=turn(concentration=formula, signed=False))
    case.assert_agree(case.coefficients(0.1))


@pytest.mark.parametrize(("step", "turn"), PAIRS)
def test_extreme_parameters(step, turn):
    """One at a time, far beyond any posterior, where a sampler's first steps can land."""
    case = by_animal(step, turn)
    reach = {"mean": 5, "shape": 2.5, "concentration": 200 if turn == "von_mises" else 4}
    for column, name in enumerate(case.design.names):
        for side in (-1, 1):
            coefficients = case.coefficients(0)
            coefficients[:, column] += side * reach.get(name, 200 * case.directions[column, column])
            case.assert_agree(coefficients, tolerance=3e-5)


@pytest.mark.parametrize(("step", "turn"), MODELS)
def test_absurd_parameters_give_no_nan_and_no_false_peak(step, turn):
    case = by_animal(step, turn)
    usual = case.fused(case.coefficients(0))[0]
    for column in range(case.design.size):
        for size in (np.nan, np.inf, -np.inf, 1e300, -1e300, 1e30, -1e30, 1e10, -1e10, 700, -700, 40, -40):
            coefficients = case.coefficients(0)
            coefficients[0, column] = size
            value, gradient = case.fused(coefficients)
            assert np.isfinite(gradient).all()
            assert not np.isnan(case.fused.pointwise(coefficients)).any()
            np.testing.assert_array_equal(value[1:], usual[1:])
            if value[0] == -np.inf:
                assert not gradient[0].any()
                continue
            assert not np.isnan(size)  # an infinite mean has a limit: the flat kernel
            expected = case.reference(coefficients)[0][0]
            # With a shape or a mean this absurd, the reference's constants cancel to noise.
            if column < case.design.n_habitat or case.design.names[column] == "concentration":
                assert value[0] == pytest.approx(expected, rel=1e-4)
            else:
                assert value[0] < usual[0]


@pytest.mark.parametrize("n_points", [2, 3, 4, 5, 6, 400])
def test_any_number_of_points(n_points):
    strata = ssf.make_strata(walks(), HABITAT, n_points=n_points, method="importance", seed=1)
    for step, turn in SOME:
        case = Case.of(strata, "forage + cover", step, turn)
        case.assert_agree(case.coefficients())


@pytest.mark.parametrize("formula", ["1", "cover", "cover * forage", "cover:heat + log(step_length):elev"])
def test_any_kind_of_term(formula):
    case = Case.of(small(), formula)
    case.assert_agree(case.coefficients())


@pytest.mark.parametrize("method", ["importance", "uniform", "grid"])
@pytest.mark.parametrize(("step", "turn"), [*SOME[:3], ("rayleigh", "von_mises")])
def test_other_integration_methods(method, step, turn):
    seed = {} if method == "grid" else {"seed": 1}
    case = Case.of(ssf.make_strata(walks(), HABITAT, method=method, n_points=60, **seed), "elev", step, turn)
    case.assert_agree(case.coefficients())


@pytest.mark.parametrize("step", STEPS)
def test_a_least_step_length(step):
    strata = ssf.make_strata(walks(min_length=40), HABITAT, n_points=21)
    assert data_of(strata).values(["step_length"])["step_length"].min() >= 40
    case = Case.of(strata, step=step)
    case.assert_agree(case.coefficients())


def table(sizes, seed=0):
    """Strata of the given sizes, with the animals' steps interleaved."""
    rng, stratum = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    columns = {"stratum": stratum, "used": np.diff(stratum, prepend=-1), "id": stratum % 3}
    columns |= {"food": rng.normal(size=len(stratum)), "road": np.arange(len(stratum)) % 2}
    return pd.DataFrame(columns)


@given(st.lists(st.integers(2, 12), min_size=6, max_size=60), st.integers(0, 99))
def test_unequal_strata_in_any_order(sizes, seed):
    strata = ssf.read_strata(table(sizes, seed), stratum="stratum", used="used", id="id")
    case = Case.of(strata, "food + road", None, None, random_effects="id")
    case.assert_agree(case.coefficients(1, seed))
    by_id = np.array(sizes)[np.argsort(np.arange(len(sizes)) % 3, kind="stable")]
    np.testing.assert_allclose(case.fused.pointwise(np.zeros((3, 2))), -np.log(by_id), atol=1e-6)


def test_a_term_that_looks_like_an_indicator_at_all_but_one_point():
    frame = table([30] * 5000).astype({"road": float})
    for row, value in ((30 * 4001 + 7, 0.5), (30 * 4998 + 7, 300.0)):
        frame.loc[row, "road"] = value
        case = Case.of(ssf.read_strata(frame, stratum="stratum", used="used"), "road + food", None, None)
        case.assert_agree(np.array([[0.7, -0.2]]))


@given(st.sampled_from(MODELS), st.integers(0, 999), st.floats(0, 1))
def test_step_weights(model, seed, spread):
    case = by_animal(*model)
    weights = np.random.default_rng(seed).choice([0, 0.25, 1, 3], len(case.unit))
    coefficients = case.coefficients(spread, seed)
    before = case.fused(coefficients)[0]
    weighted = replace(case, fused=case.fused.weighted(weights), reference=case.reference.weighted(weights))
    weighted.assert_agree(coefficients, tolerance=1e-5)
    expected = np.bincount(case.unit, weights * case.fused.pointwise(coefficients))
    np.testing.assert_allclose(weighted.fused(coefficients)[0], expected, rtol=1e-12)
    np.testing.assert_array_equal(case.fused(coefficients)[0], before)


@pytest.mark.parametrize("form", ["fused", "reference"])
def test_an_impossible_step_with_no_weight_is_left_out(form):
    case = Case.of(small(), "forage", ssf.Gamma(mean="wet"))
    likelihood, coefficients = getattr(case, form), case.coefficients(0)
    dry = data_of(case.strata).values(["wet"])["wet"][:, 0] == 0
    coefficients[0, case.design.names.index("mean:wet")] = 0
    expected = likelihood.weighted(dry)(coefficients)
    coefficients[0, case.design.names.index("mean:wet")] = -2000
    assert likelihood(coefficients)[0] == -np.inf
    np.testing.assert_array_equal(np.isfinite(likelihood.pointwise(coefficients)), dry)
    np.testing.assert_equal(likelihood.weighted(dry)(coefficients), expected)


@functools.cache
def many_steps():
    """Lengths from millimetres to tens of kilometres."""
    steps = walks((9000, 20, 3000), lengths=lambda rng, n: rng.lognormal(3, 2, n))
    return ssf.make_strata(steps, HABITAT, n_points=21)


@pytest.mark.parametrize("step", STEPS)
def test_long_tails_and_many_steps(step):
    case = Case.of(many_steps(), "forage + elev + cover", step, "wrapped_cauchy", random_effects="id")
    coefficients = case.coefficients(0.05)
    case.assert_agree(coefficients, tolerance=1e-6)


def test_threads_and_repeats_change_no_bit():
    case = Case.of(many_steps(), "forage + cover", *varying("weibull", "von_mises"), random_effects="id")
    coefficients = case.coefficients(0.1)
    expected = case.fused(coefficients), case.fused.pointwise(coefficients)
    with ThreadPoolExecutor(3) as chains:
        for threads in (1, 2, 3, 50):
            shared = threaded(case.fused, threads)
            for result in chains.map(shared, [coefficients] * 4):
                np.testing.assert_equal(result, expected[0])
            np.testing.assert_equal(shared.pointwise(coefficients), expected[1])


def test_small_data_get_no_threads():
    assert by_animal("gamma", "von_mises").fused.threaded(8).threads == 1


@pytest.mark.parametrize("step", STEPS)
def test_observed_steps_next_to_zero(step):
    frame = small().to_frame().dropna()
    frame.loc[frame.index[frame["used"] == 1][:3], "step_length"] = [1e-4, 1e-12, 1e-37]
    roles = {name: name for name in ["stratum", "used", "step_length", "turn_angle", "log_h"]}
    case = Case.of(ssf.read_strata(frame, **roles), "forage", step)
    case.assert_agree(case.coefficients(0.1), tolerance=3e-5)


def test_terms_that_are_large_and_nearly_collinear():
    case = Case.of(small(), "I(elev + 1e6) + I(elev**2) + I(elev**3) + cover")
    case.assert_agree(case.coefficients(1))


def test_a_wrong_shape_is_refused():
    fused = by_animal("gamma", "von_mises").fused
    for method in (fused, fused.pointwise):
        with pytest.raises(ValueError, match="Expected coefficients of shape"):
            method(np.zeros((2, fused.shape[1])))


@pytest.mark.slow
def test_elk_rasters(data):
    steps = ssf.read_tracks(data / "elk/elk_df.csv").steps("2h", tolerance="12min")
    habitat = ssf.Habitat({name: data / f"elk/{name}.tif" for name in ["elev", "slope", "d_human"]})
    strata = ssf.make_strata(steps, habitat)
    for step, turn in SOME[:2]:
        case = Case.of(strata, "elev + I(elev**2) + slope + d_human", step, turn, random_effects="id")
        coefficients = case.coefficients(0.1)
        case.assert_agree(coefficients, tolerance=1e-6)
        # What a sampler feels: the error in the total, against a scale of one.
        assert case.fused(coefficients)[0].sum() == pytest.approx(
            case.reference(coefficients)[0].sum(), abs=1e-3
        )


ON_ANY_CPU = """
from numba.core.registry import cpu_target
from tests.likelihood.test_kernel import SOME, by_animal

for model in SOME:
    case = by_animal(*model)
    case.assert_agree(case.coefficients(1))
print(cpu_target.target_context.codegen().magic_tuple()[1:])
"""


@pytest.mark.slow
def test_a_cpu_without_wide_vectors_or_fused_multiplication():
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    command, root = [sys.executable, "-c", ON_ANY_CPU], Path(__file__).parents[2]
    run = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    assert run.stdout.strip() == "('generic', '')", run.stderr
