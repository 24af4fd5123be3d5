"""A declared proposal is tested on each animal's points."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssfbayes as ssf
from tests.tracks.helpers import warns

POOLED = {"step_mean": 200, "step_shape": 1.5, "turn_concentration": 0.5}


def table(means, concentrations=0.5, steps=100, seed=1):
    """Eleven points a step, drawn by NumPy from each animal's own kernel."""
    rng, shape = np.random.default_rng(seed), (steps * 11, len(means))
    return pd.DataFrame({
        "id": np.repeat([f"a{number}" for number in range(len(means))], shape[0]),
        "step_id_": np.arange(np.prod(shape)) // 11,
        "case_": np.arange(np.prod(shape)) % 11 == 0,
        "sl_": rng.gamma(1.5, np.divide(means, 1.5), shape).T.ravel(),
        "ta_": rng.vonmises(0, concentrations, shape).T.ravel(),
    })  # fmt: skip


def read(frame, **values):
    return ssf.read_strata(frame, proposal=ssf.Proposal(**POOLED | values))


def test_errors_that_cancel_among_animals_are_found_and_the_values_given_mend_them():
    frame = table([170, 200, 230])
    with warns("proposal-mismatch", "step_length does not follow the proposal for every animal"):
        strata = read(frame)
    with pytest.warns(ssf.FitWarning):
        (text,) = (w for w in ssf.Model("").find_mle(strata).warnings if w.code == "proposal-mismatch")
    values = eval(f"dict({re.search('step_mean=.*}', text)[0]})")
    assert list(values["step_mean"].values()) == pytest.approx([170, 200, 230], rel=0.08)
    with warnings.catch_warnings(action="error"):
        read(frame, **values)


def test_one_animal_among_many_is_named():
    with warns("proposal-mismatch", r"turn_angle .* least for 'a7'\. .*turn_concentration=\{.*, \.\.\.\}"):
        read(table([200] * 30, np.where(np.arange(30) == 7, 0.9, 0.5)))


@given(st.integers(1, 12), st.integers(1, 60), st.integers(0, 1000))
def test_points_that_follow_the_proposal_pass(animals, steps, seed):
    with warnings.catch_warnings(action="error"):
        read(table([200] * animals, steps=steps, seed=seed))


def test_an_animal_at_the_regions_edge_passes():
    frame = table([200, 200])
    frame["in_study_region"] = frame["case_"] | (frame["id"] == "a0") | (frame["sl_"] < 200)
    with warnings.catch_warnings(action="error"):
        read(frame)
