"""The packed arrays take the smallest form that holds the data exactly."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.likelihood.fused import compact, kernel
from ssfbayes.likelihood.fused.packing import pack
from ssfbayes.strata.strata import data_of
from tests.likelihood.support import HABITAT, Case, small, walks

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.errors.DataWarning")


@pytest.mark.parametrize(
    ("formula", "flagged"),
    [
        ("forage", 0),
        ("forage + cover", 2),
        ("I(forage > 0) + elev", 1),
        ("I(forage > 0):heat + cover", 3),
        ("cover + cover:I(elev + 1e6)", 2),
        # Two-valued, but so like the main effect that they must be whitened.
        ("I(forage > 0) + I(forage > 0):I(heat + 2000)", 1),
    ],
)
def test_indicators_take_one_bit(formula, flagged):
    case = Case.of(small(), formula)
    assert case.fused.packed.layout[kernel.FLAGGED] == flagged
    case.assert_agree(case.coefficients(1))


@pytest.mark.parametrize(
    ("step", "turn", "offsets"),
    [
        ("gamma", "von_mises", False),
        (None, None, False),
        ("gamma", "uniform", True),
        ("weibull", "von_mises", True),
    ],
)
def test_a_proposal_of_the_models_families_needs_no_offsets(step, turn, offsets):
    assert Case.of(small(), "forage", step, turn).fused.packed.layout[kernel.OFFSETS] == offsets


@pytest.mark.parametrize("change", [0, 1e-4, 3])
def test_one_late_weight_off_the_line_is_kept(change):
    frame = ssf.make_strata(walks((4000,)), HABITAT, n_points=21).to_frame().dropna()
    frame["log_h"] = -frame["step_length"] / 256 - np.log(frame["step_length"])
    frame.loc[frame.index[-30], "log_h"] -= change
    roles = {name: name for name in ["stratum", "used", "step_length", "turn_angle", "log_h"]}
    case = Case.of(ssf.read_strata(frame, **roles), "forage")
    assert case.fused.packed.layout[kernel.OFFSETS] == bool(change)
    case.assert_agree(case.coefficients())


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_only_a_weight_of_zero_may_leave_the_line(bad):
    x = np.array([[0.0, 1, 2, 3]])
    level, slopes = compact.linear_offsets(np.array([[5, 7, -np.inf, 11]]), [x])
    np.testing.assert_allclose([level[0], slopes[0, 0]], [5, 2])
    with np.errstate(all="ignore"):
        assert compact.linear_offsets(np.array([[5, 7, bad, 11]]), [x]) is None


def test_a_step_with_a_huge_score_leaves_its_neighbours_alone():
    rng, stratum = np.random.default_rng(0), np.repeat(np.arange(32), 8)
    frame = pd.DataFrame(
        {"stratum": stratum, "used": np.diff(stratum, prepend=-1), "food": rng.normal(size=256)}
    )
    frame.loc[8 * np.arange(6) + 3, "food"] = [29, 33, 85, 92, 200, 1e4]
    case = Case.of(ssf.read_strata(frame, stratum="stratum", used="used"), "food", None, None)
    beta = np.ones((1, 1))
    np.testing.assert_allclose(
        case.fused.pointwise(beta), case.reference.pointwise(beta), rtol=1e-6, atol=1e-6
    )
    np.testing.assert_allclose(case.fused(beta)[1], case.reference(beta)[1], rtol=1e-6)


def test_packing_needs_little_more_memory_than_its_result():
    strata = ssf.make_strata(walks((30_000,)), HABITAT, n_points=55)
    case = Case.of(small(), "forage + elev + cover")
    tracemalloc.start()
    try:
        packed, _ = pack(case.design, data_of(strata), np.zeros(len(strata), int), case.directions[:4, :4])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < packed.points.nbytes + 25e6
