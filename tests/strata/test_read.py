import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssfbayes as ssf
from ssfbayes.strata.strata import data_of
from tests.strata.support import EAST, remade, steps_of, walk
from tests.tracks.helpers import warns

DRAWN = {"step_mean": 120, "step_shape": 1.5, "turn_concentration": 0.5}


def amt():
    return pd.DataFrame({
        "id": ["b", "b", "b", "007", "007", "007", "007"],
        "step_id_": [2, 2, 2, 10, 10, 2, 2],
        "case_": [False, True, False, True, False, False, True],
        "sl_": [1.0, 2, 3, 4, 5, 6, 7],
        "ta_": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 6],
        "cover": ["wood", "open", "open", "bog", "wood", None, "open"],
        "sex": ["f", "f", "f", "m", "m", "m", "m"],
        "depth": [1, 2, np.nan, 4, 5, 6, 7],
    })  # fmt: skip


def drawn():
    strata = ssf.make_strata(steps_of(), method="importance", proposal=ssf.Proposal(**DRAWN), seed=0)
    return strata, strata.to_frame().drop(columns="log_h")


def test_an_amt_table_needs_no_keywords(tmp_path):
    amt().to_csv(tmp_path / "amt.csv", index=False)
    strata = ssf.read_strata(tmp_path / "amt.csv")
    assert (strata.animals, strata.method, data_of(strata).has_weights) == (("007", "b"), "table", False)
    assert data_of(strata).inside().sum(axis=1).tolist() == [2, 2, 3]
    points = strata.to_frame()
    assert points["step_length"].tolist() == points["sl_"].tolist() == [7, 6, 4, 5, 2, 1, 3]
    assert points["turn_angle"][0] == pytest.approx(6 - 2 * np.pi)
    assert points["depth"].isna().tolist() == [False] * 6 + [True]
    assert data_of(strata).values(["cover"])["cover"].codes[0, :2].tolist() == [1, -1]
    assert [data_of(strata).varies(name) for name in ("cover", "sex", "id")] == [True, False, False]
    assert "depth (1 missing)" in repr(strata)


@given(st.permutations(range(7)))
def test_row_order_does_not_matter(order):
    table = amt().drop(columns=["sl_", "ta_"])
    one, other = ssf.read_strata(table), ssf.read_strata(table.iloc[list(order)])
    assert data_of(one).fingerprint == data_of(other).fingerprint
    pd.testing.assert_frame_equal(
        *(s.to_frame().sort_values("depth", ignore_index=True) for s in (one, other))
    )


@pytest.mark.parametrize("without", [[], ["sl_", "ta_"]])
def test_the_fingerprint_follows_the_used_rows_alone(without):
    table = amt().drop(columns=without)
    base = ssf.read_strata(table)
    swapped = table.assign(case_=[True, False, False, True, False, False, True])
    assert data_of(ssf.read_strata(swapped)).fingerprint != data_of(base).fingerprint
    fewer = ssf.read_strata(table.drop(index=0))
    assert data_of(fewer).fingerprint == data_of(base).fingerprint
    assert data_of(fewer).points_fingerprint != data_of(base).points_fingerprint


def test_ids_that_repeat_across_bursts_or_need_several_columns():
    table = amt().rename(columns={"id": "burst_"})
    assert len(ssf.read_strata(table)) == 3
    table = amt().rename(columns={"id": "collar"})
    with pytest.raises(ssf.InputError, match=r"several used rows \(step_id_=2\).*Adding 'collar'"):
        ssf.read_strata(table)
    assert len(ssf.read_strata(table, stratum=["collar", "step_id_"])) == 3
    assert ssf.read_strata(table, id="collar").animals == ("007", "b")


def test_columns_with_the_names_of_parts_are_set_aside():
    table = amt().assign(id=range(7), step_id_=[1, 1, 1, 2, 2, 3, 3], used=9, step_length=0.0)
    strata = ssf.read_strata(table, used="case_", step_length="sl_")
    points = strata.to_frame()
    assert strata.animals == ("animal",)
    assert points["step_length"].min() == 1
    assert (points["used"].sum(), points["used_table"].max(), points["id_table"].nunique()) == (3, 9, 7)


def test_a_stratum_column_that_repeats_is_not_written_as_the_stratum():
    strata = ssf.read_strata(amt().rename(columns={"step_id_": "stratum"}))
    assert strata.to_frame()["stratum"].tolist() == [0, 0, 1, 1, 2, 2, 2]


def test_covariates_are_not_taken_for_amts_short_names():
    strata = ssf.read_strata(amt().rename(columns={"ta_": "Ta", "sl_": "sl", "depth": "x2"}))
    assert not {"turn_angle", "step_length", "x"} & set(data_of(strata).names)


def test_categorical_numbers_keep_their_order():
    strata = ssf.read_strata(amt().assign(code=[10, 9, 2, 2, 9, 10, np.nan]), categorical="code")
    assert data_of(strata).values(["code"])["code"].levels == ("2", "9", "10")


@pytest.mark.filterwarnings("ignore::ssfbayes.DataWarning")
@pytest.mark.parametrize("method", ["lattice", "importance", "uniform", "grid", "kernel"])
def test_to_frame_reads_back_with_the_same_weights(method, tmp_path):
    habitat = ssf.Habitat({"wave": lambda x, y: np.where((x - EAST) % 400 < 60, np.nan, np.sin(y / 50))})
    steps = steps_of(walk(20, animal="10"), walk(20, animal="9", seed=1), min_length=10)
    strata = ssf.make_strata(steps, habitat, method=method, n_points=25, seed=0)
    strata.to_frame().to_csv(tmp_path / "points.csv", index=False)
    ssf.read_strata(tmp_path / "points.csv").save(tmp_path / "points.nc")
    back = ssf.load(tmp_path / "points.nc")
    assert not data_of(strata).inside().all()
    assert data_of(back).fingerprint == data_of(strata).fingerprint
    np.testing.assert_allclose(data_of(back).log_weight(), data_of(strata).log_weight())
    for name in ["wave", "wave_start", "step_length", "turn_angle", "night"]:
        np.testing.assert_allclose(back.to_frame()[name], strata.to_frame()[name], atol=1e-12)


def test_a_given_proposal_gives_the_weights_and_a_wrong_one_warns():
    strata, table = drawn()
    back = ssf.read_strata(table, proposal=ssf.Proposal(**DRAWN))
    np.testing.assert_allclose(data_of(back).log_weight(), data_of(strata).log_weight(), atol=2e-6)
    with warns("proposal-mismatch", "step_length does not follow the proposal"):
        ssf.read_strata(table, proposal=ssf.Proposal(**DRAWN | {"step_mean": 80}))


@pytest.mark.parametrize(
    ("table", "code", "message"),
    [
        (amt().drop(index=4), "no-available-points", r"no available point.*id=007, step_id_=10"),
        (
            amt().assign(depth=["1", "2", "3", "4", "5", "<0.5", "7"]),
            "numbers-as-classes",
            "7 classes, because it also holds '<0.5'",
        ),
        (
            amt().assign(sex=["f", "f", "f", "F", "F", "m", "m"]),
            "similar-classes",
            "has the classes 'F', 'f'",
        ),
        (amt().assign(ta_=90.0), "angles-not-radians", "degrees"),
        (amt().drop(columns="sl_").assign(log_h=-9.0), "log-h-unused", "no column gives the step_length"),
    ],
)
def test_doubtful_tables_warn(table, code, message):
    with warns(code, message):
        assert len(ssf.read_strata(table)) == 3


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (amt().drop(index=3), {}, r"1 stratum has no used row \(id=007, step_id_=10\)"),
        (amt().assign(case_=[1, 1, 0, 1, 0, 0, 1]), {}, r"several used rows \(id=b, step_id_=2\)"),
        (amt().assign(case_=[0, 2, 0, 1, 0, 0, 1]), {}, "'2' in column 'case_', data row 2"),
        (amt().assign(case_=[0, 1, None, 1, 0, 0, 1]), {}, "data row 3"),
        (amt().assign(step_id_=[2, 2, None, 1, 1, 2, 2]), {}, "'step_id_' .* is empty in 1 rows"),
        (amt().assign(id=["B", "b", "b", *"aaaa"]), {}, "'B', 'b' may be one"),
        (amt().query("case_"), {}, "no available points"),
        (amt().drop(columns="case_"), {}, "Name it with used="),
        (amt().assign(strata=1), {}, "could each be the stratum"),
        (amt(), {"stratum": "step"}, "Unknown column 'step'"),
        (amt(), {"categorical": ["cove"]}, "Did you mean 'cover'"),
        (amt(), {"proposal": ssf.Proposal(step_mean=3)}, "needs step_shape, turn_concentration"),
        (amt(), {"proposal": "empirical"}, "leave it out"),
        (amt(), {"log_h": "depth"}, r"'depth' must be finite.*data row 3 \(id=b, step_id_=2\)"),
        (amt().assign(sl_=0.0), {"proposal": ssf.Proposal(**DRAWN)}, "'sl_' must be above zero"),
        (amt().assign(ta_=np.nan), {"proposal": ssf.Proposal(**DRAWN)}, "'ta_' must be an angle in radians"),
        (amt().drop(columns="sl_"), {"proposal": ssf.Proposal(**DRAWN)}, "step_length="),
        (amt().drop(columns="ta_"), {"proposal": ssf.Proposal(**DRAWN)}, "turn_angle="),
    ],
)
def test_bad_tables_are_refused_by_name(table, options, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.read_strata(table, **options)


def test_the_callers_table_is_left_alone_and_cannot_get_new_points():
    table = amt()
    strata = ssf.read_strata(table, categorical="depth")
    pd.testing.assert_frame_equal(table, amt())
    with pytest.raises(ssf.InputError, match="cannot be given new points"):
        remade(strata, n_points=9)
