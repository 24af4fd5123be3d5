"""Columns: factor coding, random effects, broadcasting and saving."""

import json

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssfbayes.errors import InputError
from ssfbayes.factor import Factor
from ssfbayes.terms.formula.algebra import parse
from ssfbayes.terms.formula.columns import Columns, Effect
from ssfbayes.terms.formula.learning import learn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

S, K = 40, 12
rng = np.random.default_rng(0)
DATA = {
    "x": rng.normal(size=(S, K)),
    "z": rng.gamma(2, size=(S, K)).astype(np.float32),
    "cover": Factor(rng.integers(0, 3, (S, K)), ("open", "forest", "bog")),
    "soil": Factor(rng.integers(0, 2, (S, K)), ("clay", "sand")),
    "night": rng.integers(0, 2, (S, 1)).astype(float),
    "year": rng.integers(2019, 2022, (S, 1)),
    "season": Factor(rng.integers(0, 2, (S, 1)), ("summer", "winter")),
}


def columns(text, *, intercept=False, data=DATA, inside=None):
    return learn(parse(text, intercept=intercept, where="the formula"), data, inside)


def stack(arrays):
    return np.stack([np.broadcast_to(array, (S, K)) for array in arrays], axis=-1)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("", ""),
        ("0", ""),
        ("1", ""),
        ("cover", "cover[forest] cover[bog]"),
        ("0 + cover", "cover[forest] cover[bog]"),
        ("x:season", "x:season[summer] x:season[winter]"),
        ("x + x:season", "x x:season[winter]"),
        ("cover:night", "cover[forest]:night cover[bog]:night"),
        ("soil:season", "soil[sand]:season[summer] soil[sand]:season[winter]"),
        ("soil + soil:season", "soil[sand] soil[sand]:season[winter]"),
        ("soil:x", "soil[clay]:x soil[sand]:x"),
        ("x:factor(year)", "x:factor(year)[2019] x:factor(year)[2020] x:factor(year)[2021]"),
        ("season", "season[winter]"),
    ],
)
def test_habitat_names(text, names):
    assert columns(text).names == tuple(names.split())


@pytest.mark.parametrize("call", ['C(cover, "bog")', 'relevel(factor(cover), ref="bog")'])
def test_reference_level(call):
    found = columns(call)
    assert found.names == (f"{call}[open]", f"{call}[forest]")
    assert found.levels == {"cover": ("bog", "open", "forest")}
    np.testing.assert_array_equal(found.evaluate(DATA)[1], DATA["cover"].codes == 1)


@pytest.mark.parametrize(
    "text",
    ["x*cover", "0 + cover + soil", "cover/x", "cover*soil", "x + x:cover", "0 + cover:soil", "cover/soil"],
)
def test_coding_matches_formulaic(text):
    frame = pd.DataFrame(
        {"x": DATA["x"].ravel()} | {name: DATA[name].to_pandas() for name in ("cover", "soil")}
    )
    expected = formulaic.model_matrix(text, frame)
    found = columns(text, intercept=True)
    assert list(found.names) == [name.replace("[T.", "[") for name in expected.columns]
    np.testing.assert_allclose(stack(found.evaluate(DATA)).reshape(S * K, -1), expected)


NAMES = st.sampled_from(["x", "cover", "soil", "night", "season"])
TERMS = st.lists(NAMES, min_size=1, max_size=3, unique=True).filter(
    lambda term: set(term) - {"night", "season"}
)


@settings(max_examples=100)
@given(st.lists(TERMS, min_size=1, max_size=4))
def test_habitat_columns_are_a_basis_of_all_that_varies_within_steps(terms):
    def rank(arrays):
        values = stack(arrays)
        return np.linalg.matrix_rank((values - values[:, :1]).reshape(S * K, -1))

    dummies = []
    for term in terms:
        products = [1.0]
        for value in map(DATA.get, term):
            each = (
                [value.codes == c for c in range(len(value.levels))] if isinstance(value, Factor) else [value]
            )
            products = [product * one for product in products for one in each]
        dummies += products
    found = columns(" + ".join(map(":".join, terms))).evaluate(DATA)
    assert len(found) == rank(found) == rank(dummies) == rank(found + dummies)


def test_random_columns_share_the_fixed_ones():
    found = columns("cover + x:night + (cover + night:x |p| id) + (z || herd/id)")
    assert found.names == ("cover[forest]", "cover[bog]", "x:night", "z")
    assert found.fixed == (0, 1, 2)
    assert found.effects == (
        Effect(("id",), (0, 1, 2), True, "p"),
        Effect(("herd",), (3,), False),
        Effect(("herd", "id"), (3,), False),
    )
    assert found.variables_of(2) == {"x", "night"}


def test_movement_has_fixed_and_random_intercepts():
    found = columns("(season | id) + (0 + night | id:year)", intercept=True)
    assert found.names == ("Intercept", "season[winter]", "night")
    assert found.fixed == (0,)
    assert found.effects == (Effect(("id",), (0, 1), True), Effect(("id", "year"), (2,), True))


def test_implied_effects_cover_the_columns_that_have_none():
    formula = parse("x + z + (x | id) + (z | herd)", intercept=False, where="").with_random_effects("id")
    assert learn(formula, DATA).effects[2:] == (Effect(("id",), (1,), False, None, True),)


def test_per_step_columns_stay_small():
    found = columns("night + season + x:night", intercept=True)
    assert [column.shape for column in found.evaluate(DATA)] == [(), (S, 1), (S, 1), (S, K)]


def test_levels_are_those_met_inside():
    inside = DATA["cover"].codes != 0
    found = columns("cover", inside=inside)
    assert found.names == ("cover[bog]",)
    np.testing.assert_array_equal(np.isnan(found.evaluate(DATA, inside)[0]), ~inside)
    with pytest.raises(InputError, match=r"'cover' has the level 'open'.*'forest', 'bog'"):
        found.evaluate(DATA)


@pytest.mark.parametrize(
    "cover",
    [
        Factor(np.array([0, 2, -1]), ("bog", "unused", "open")),
        np.array(["bog", "open", None]),
        pd.Categorical(["bog", "open", None]),
    ],
)
def test_new_levels_are_matched_by_label(cover):
    found = columns("cover + I(cover != 'bog')").evaluate({"cover": cover})
    np.testing.assert_array_equal(found, [[0, 0, np.nan], [1, 0, np.nan], [0, 1, np.nan]])


def test_numbers_and_labels_stand_for_each_other():
    found = columns("factor(year)", intercept=True)
    for year in (2021, "2021", Factor(np.array(0), ("2021",))):
        np.testing.assert_array_equal(found.evaluate({"year": year}), [1, 0, 1])
    with pytest.raises(InputError, match=r"level '2020\.5'"):
        found.evaluate({"year": 2020.5})


def test_two_factors_compare_by_label():
    data = {"a": Factor(np.array([[0, 1, -1]]), ("u", "v")), "b": Factor(np.array([[0]]), ("v", "w"))}
    np.testing.assert_array_equal(columns("I(a == b)", data=data).evaluate(data)[0], [[0, 1, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log(cover)", r"term 'log\(cover\)'.*categorical"),
        ("I(cover > 1)", "categorical"),
        ("I(cover == 'frest')", "Did you mean 'forest'"),
        ("I(x == 'forest')", "numeric"),
        ("I(x == cover)", "labels with numbers"),
        ("C(cover, ref='sea')", "Unknown level 'sea'"),
        ("factor(cover, levels=c('bog', 'open'))", "leaves out 'forest'"),
        ("x:factor(night > 5)", r"term 'factor\(night > 5\)'.*only the level '0'"),
        ("scale(0*x + 0.1)", r"term 'scale\(0 \* x \+ 0.1\)'.*no spread"),
        ("scale(log(-z))", "no finite value"),
        ("scale(x * 1e300)", "too large"),
        ("poly(night, 2)", "needs 3 distinct values"),
        ("ns(x, knots=50)", "between the boundary knots"),
        ("ns(pmax(x, 0.5), 3)", r"tied.*knots=c\("),
        ("(x:cover | id) + (x + x:cover | id)", "two random effects"),
        ("slope", "Unknown variable 'slope'"),
    ],
)
def test_terms_that_the_data_cannot_support(text, message):
    with pytest.raises(InputError, match=message):
        columns(text)


RICH = "scale(log(z))*cover + poly(x, 2) + ns(z, 3):factor(year) + I(soil == 'sand') + (I(x**2) |p| herd/id)"


def test_saved_columns_give_the_same_values():
    before = columns(RICH)
    after = Columns.from_dict(json.loads(json.dumps(before.to_dict(), allow_nan=False)))
    for name in ("names", "fixed", "effects", "levels", "variables"):
        assert getattr(after, name) == getattr(before, name)
    np.testing.assert_array_equal(stack(after.evaluate(DATA)), stack(before.evaluate(DATA)))


@pytest.mark.parametrize(
    "damage", [{"parts": ["print(x)"]}, {"states": {}}, {"names": ["a"]}, {"products": 3}, {"effects": [{}]}]
)
def test_damaged_saved_columns_are_refused(damage):
    with pytest.raises(InputError, match="damaged"):
        Columns.from_dict(columns(RICH).to_dict() | damage)


def test_one_point_gets_the_values_it_had_among_all():
    found = columns(RICH)
    point = {name: value[3, -1] for name, value in DATA.items()}
    np.testing.assert_allclose(found.evaluate(point), stack(found.evaluate(DATA))[3, -1], rtol=1e-12)
