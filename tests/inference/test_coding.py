"""Warnings that independent random effects depend on a reference class or on a covariate's origin."""

import functools

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.terms.formula.algebra import parse
from ssfbayes.terms.formula.rewriting import with_centred
from tests.inference.herds import KNOWN, TRUTH, herd, quietly

CODES = "reference-class-matters", "origin-matters", "guard-failed"


@functools.cache
def animals(differ=True):
    """`heat` is about 30 ± 1, `elev` 100 ± 1, and `chill` 0 ± 1."""
    truth = TRUTH | {"cover[bog]": 0.0, "cover[forest]": 0.5, "cover[open]": 0.0, "mean:chill": 0.1}
    varying = "forage", "cover[bog]", "cover[forest]", "cover[open]", "mean"

    def edit(table):
        return table.assign(chill=table["heat"] - 3, heat=table["heat"] + 27, elev=table["forage"] + 100)

    return ssf.read_strata(herd([70] * 14, truth, dict.fromkeys(varying, 0.7 * differ), edit=edit))


def warnings_of(model, differ=True):
    return [one for one in quietly(model.find_map, animals(differ)).warnings if one.code in CODES]


@pytest.mark.parametrize(
    ("formula", "options", "cure"),
    [
        ("cover + (cover || id)", {}, "formula='cover + (1 | id:cover)'"),
        ("wet + cover + (wet + cover || id)", {}, "formula='wet + cover + (wet || id) + (1 | id:cover)'"),
        ("cover", {"random_effects": "id"}, "formula='cover + (1 | id:cover)'"),
        ("cover:heat + (cover:heat || id)", {}, "formula='cover:heat + (cover:heat | id)'"),
        ("forage + forage:heat", {"random_effects": "id"}, "formula='forage + forage:center(heat)'"),
        ("elev + I(elev^2)", {"random_effects": "id"}, "formula='center(elev) + I(center(elev)^2)'"),
        ("poly(elev, 2, raw=TRUE)", {"random_effects": "id"}, "formula='poly(center(elev), 2, raw=TRUE)'"),
        (
            "",
            {"step": ssf.Gamma(mean="heat + (1 | id) + (0 + heat | id)"), "turn": "uniform"},
            "step=ssf.Gamma(mean='center(heat) + (1 | id) + (0 + center(heat) | id)')",
        ),
    ],
)
def test_the_warning_holds_a_model_that_is_free_of_it(formula, options, cure):
    arguments = KNOWN | options | {"formula": formula}
    (notice,) = warnings_of(ssf.Model(**arguments))
    assert notice.code == CODES["center" in cure]
    assert notice.endswith(f": {cure}.")
    assert not warnings_of(ssf.Model(**arguments | eval(f"dict({cure})")))
    assert not warnings_of(ssf.Model(**arguments), differ=False)


@pytest.mark.parametrize(
    "formula",
    [
        "cover + (cover | id)",
        "cover + forage + (forage | id)",
        "factor(wet) + forage + (factor(wet) + forage || id)",
        "forage:cover + (forage:cover || id)",
        "forage + forage:chill + (forage + forage:chill || id)",
        "forage + forage:heat + (forage + forage:heat | id)",
        "forage + forage:heat + (forage | id)",
        "elev + (elev | id)",
    ],
)
def test_effects_that_no_recoding_changes_are_left_alone(formula):
    assert not warnings_of(ssf.Model(formula, **KNOWN))


@pytest.mark.parametrize(
    "text", ["1", "0 + a*b", "a + (0 + a |p| `my id`) + (1 || herd/id)", "(a + b || id:year) + log(a):b"]
)
def test_a_formula_is_written_as_it_was_read(text):
    first = parse(text, intercept=True, where="a test")
    again = parse(with_centred(first, []), intercept=True, where="a test")
    assert again.terms == first.terms
    assert [(r.terms, r.group, r.tag) for r in again.random] == [
        (r.terms, r.group, r.tag) for r in first.random
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ssfbayes.DataWarning")
def test_a_contrast_of_the_roe_deer_has_one_error_whatever_the_reference(data):
    folder, classes = data / "roe-deer", {"conifer": 24, "broadleaf": [23, 25]}
    habitat = ssf.Habitat({"cover": ssf.Layer(folder / "corine06.tif", classes=classes, other="open")})
    strata = ssf.make_strata(ssf.read_tracks(f"{folder}/GSM*.csv").steps("4h"), habitat, n_points=21)

    def errors(effects):
        for reference in (*classes, "open"):
            cover = f'C(cover, ref="{reference}")'
            fit = quietly(ssf.Model(f"{cover} + {effects.format(cover)}").find_mle, strata)
            assert (CODES[0] in [one.code for one in fit.warnings]) == ("||" in effects)
            yield ssf.log_rss(fit, {"cover": "conifer"}, {"cover": "broadleaf"})["se"].iloc[0]

    independent, by_class = list(errors("({} || id)")), list(errors("(1 | id:cover)"))
    assert max(independent) > 1.3 * min(independent)
    np.testing.assert_allclose(by_class, by_class[0], rtol=0.01)


@pytest.mark.slow
def test_with_states_it_amends_the_formula_of_the_state_concerned():
    habitat = ssf.simulate_landscape(size=200, seed=1)
    truth = {"sd_h[cover]": 1.2, "step_shape": 4, "turn_concentration": 0}
    frames = []
    for mean in (40, 400):  # the same animals, which rest and then travel
        walks = ssf.simulate(
            ssf.Model("(1 | id:cover)"),
            habitat,
            parameters=truth | {"step_mean": mean},
            n_paths=8,
            n_steps=60,
            seed=1,
        )
        frames.append(walks.to_frame().assign(time=lambda t, days=mean: t["time"] + pd.Timedelta(days=days)))
    strata = ssf.make_strata(ssf.read_tracks(pd.concat(frames), crs=walks.crs).steps(), habitat, n_points=21)
    fit = quietly(ssf.Model({"slow": "forage", "fast": "cover + (cover || id)"}, states=2).find_map, strata)
    (notice,) = [one for one in fit.warnings if one.code in CODES]
    cured = {"slow": "forage", "fast": "cover + (1 | id:cover)"}
    assert notice.endswith(f"formula={cured}.")
    fit = quietly(ssf.Model(cured, states=2).find_map, strata)
    assert not [one for one in fit.warnings if one.code in CODES]
    travelling = ssf.make_strata(walks.steps(), habitat, n_points=21)
    alone = quietly(ssf.Model(cured["fast"]).find_map, travelling).summary().loc["sd_h[cover]"]
    assert abs(fit.summary().loc["sd_h[fast:cover]", "estimate"] - alone["estimate"]) < alone["se"] / 2
