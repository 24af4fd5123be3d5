"""Each plot shows the numbers that it claims to, with units, and keeps names as text."""

import io
import warnings
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import ssfbayes as ssf
from tests.prediction import support
from tests.prediction.support import estimate, mixed, posterior, values
from tests.reporting import names

pytestmark = pytest.mark.filterwarnings("error", "ignore::ssfbayes.FitWarning")


def texts(labels):
    return [label.get_text() for label in labels]


def legend(ax):
    return texts(ax.get_legend().get_texts())


def rendered(axes):
    """The strings in the drawn figure. Mathematics would be broken into glyphs."""
    file = io.BytesIO()
    with plt.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # matplotlib's own font has no Chinese
        np.ravel(axes)[0].figure.savefig(file, format="svg")
    return [one.text or "" for one in ElementTree.fromstring(file.getvalue()).findall(".//{*}text")]


def test_a_curve_and_its_band():
    ax = ssf.plot_log_rss(estimate(), "forage", 0.5)
    x, y = ax.lines[-1].get_data()
    beta = estimate().summary().loc["beta_h[forage]"]
    np.testing.assert_allclose(y, beta["estimate"] * (x - 0.5))
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        beta["upper"] * (x[-1] - 0.5)
    )
    assert (ax.get_title(), ax.get_xlabel()) == ("Relative to forage = 0.5", "forage")


def test_what_is_held_fixed_is_in_the_title_or_the_legend():
    assert "with sex = M" in ssf.plot_log_rss(mixed(), "forage", 0, at={"sex": "M"}).get_title()
    assert legend(ssf.plot_log_rss(mixed(), "forage", at={"sex": ["F", "M"]})) == ["sex = F", "sex = M"]
    assert "New animal" in ssf.plot_log_rss(mixed(), "forage", new_animal=True).get_title()


def test_classes_are_points():
    ax, known = ssf.plot_log_rss(posterior(), "cover"), values(posterior())
    assert texts(ax.get_xticklabels()) == ["grassland", "forest", "wetland"]
    assert ax.lines[-1].get_ydata() == pytest.approx([0, *known.filter(like="cover")])


def test_the_movement_kernel_lies_over_the_observed_steps():
    lengths, turns = ssf.plot_movement_kernel(estimate())
    mean, shape, kappa = values(estimate())[["step_mean", "step_shape", "turn_concentration"]]
    steps = support.strata().to_frame().query("used")
    expected = {"step_length": stats.gamma(shape, scale=mean / shape), "turn_angle": stats.vonmises(kappa)}
    for ax, (name, distribution) in zip((lengths, turns), expected.items(), strict=True):
        x, y = ax.lines[0].get_data()
        np.testing.assert_allclose(y, distribution.pdf(x), rtol=1e-5)
        heights, edges, _ = ax.patches[0].get_data()
        assert heights @ np.diff(edges) == pytest.approx((steps[name] <= edges[-1]).mean())
    assert (lengths.get_xlabel(), turns.get_xlabel()) == ("Step length (m)", "Turning angle (radians)")


def test_each_animal_has_its_own_histogram():
    lengths, turns = ssf.plot_movement_kernel(mixed(), animal=["sim1", "sim2"], at={"night": 1})
    assert legend(lengths) == ["sim1", "sim2"]
    assert len(turns.lines) == 1  # which they share
    own = support.strata().to_frame().query("used and id == 'sim2' and night == 1")["step_length"]
    heights, edges, _ = lengths.patches[1].get_data()
    np.testing.assert_allclose(heights * np.diff(edges) * len(own), np.histogram(own, edges)[0])


def test_animals_around_the_population():
    forage, length = ssf.plot_animals(mixed())
    known = values(mixed())
    assert texts(forage.get_yticklabels()) == list(support.strata().animals)
    female, male = known["beta_h[forage]"], known["beta_h[forage]"] + known["beta_h[forage:sex[M]]"]
    assert forage.lines[0].get_xdata()[::2] == pytest.approx([female, female, male, male])
    assert forage.lines[1].get_xdata() == pytest.approx(known.filter(regex=r"h_id.*, forage\]").to_numpy())
    assert length.lines[1].get_xdata() == pytest.approx(
        np.exp(known.filter(regex=r"m_id.*, mean\]").to_numpy())
    )
    assert length.get_xlabel() == "Mean step length (m)\nat night = 0"


@pytest.mark.slow
def test_animals_of_a_posterior():
    fit = support.mixed_posterior()
    (ax,) = ssf.plot_animals(fit, "forage", level=0.8)
    expected = np.quantile(fit.idata.posterior["beta_h_id"].to_numpy().reshape(-1, 4), [0.1, 0.9], axis=0)
    np.testing.assert_allclose(np.array(ax.collections[1].get_segments())[:, :, 0], expected.T, atol=0.01)


def test_calibration_shows_the_used_and_the_available():
    cover, forage = ssf.plot_check(posterior(), ["cover", "forage"], n_draws=40)
    shares = support.strata().to_frame().query("used")["cover"].value_counts(normalize=True, sort=False)
    assert cover.lines[0].get_ydata() == pytest.approx(100 * shares.to_numpy())
    for bar, share in zip(cover.patches, 100 * shares, strict=True):
        assert bar.get_y() < share < bar.get_y() + bar.get_height()
    used, available = (np.average(line.get_xdata(), weights=line.get_ydata()) for line in forage.lines)
    assert used > available + 0.05


def test_the_worm_leaves_its_band_under_a_wrong_model():
    def outside(fit):
        (ax,) = ssf.plot_check(fit, "step_length", kind="residuals")
        return 1 - ax.collections[0].get_paths()[0].contains_points(ax.lines[0].get_xydata()).mean()

    # A residual is resolved no finer than the points, and few of 34 lie among the short steps.
    finer = ssf.make_strata(support.tracks().steps(), support.habitat(), n_points=144)
    wrong = ssf.Model("forage", step="exponential").find_map(finer)
    assert outside(mixed()) < 0.2 < 0.5 < outside(wrong)


def test_displacement_starts_at_the_typical_step():
    (ax,) = ssf.plot_check(mixed(), kind="displacement", horizon=2, n_draws=10)
    lengths = support.strata().to_frame().query("used")["step_length"]
    assert ax.lines[0].get_ydata()[0] == pytest.approx(stats.gmean(lengths), rel=0.1)
    assert ax.get_ylabel().endswith("(m)")


def test_tracks_lie_on_their_own_habitat():
    ax = ssf.plot_tracks(support.tracks(), "elev", habitat=support.habitat(), animal="sim2")
    fixes = support.tracks().to_frame().query("id == 'sim2'")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), fixes[["x", "y"]])
    under = shown_at(ax, fixes["x"], fixes["y"])
    assert np.abs(under - support.habitat().sample(fixes["x"], fixes["y"])["elev"].to_numpy()).mean() < 5
    assert legend(ssf.plot_tracks(estimate(), "cover"))[3:5] == ["sim4", "cover: grassland"]


def shown_at(ax, x, y):
    image = ax.images[0]
    (left, right, bottom, top), cells = image.get_extent(), np.ma.filled(image.get_array(), np.nan)
    assert image.origin == "lower"
    row, column = (y - bottom) / (top - bottom) * cells.shape[0], (x - left) / (right - left) * cells.shape[1]
    return cells[np.asarray(row, int), np.asarray(column, int)]


def test_the_map_of_w_is_the_right_way_up_and_is_not_called_space_use():
    ax = ssf.plot_map(estimate())
    fixes = support.tracks().to_frame()
    forage = support.habitat().sample(fixes["x"], fixes["y"])["forage"]
    fitted = stats.linregress(forage, shown_at(ax, fixes["x"], fixes["y"]))
    assert fitted.slope == pytest.approx(values(estimate())["beta_h[forage]"], rel=0.01)
    assert not any("utili" in text.lower() or "use" in text for text in rendered(ax))


def test_space_use_is_in_per_cent_and_says_if_it_is_rough():
    maps = ssf.utilization(estimate(), kind="transient", n_steps=5, n_paths=20, seed=1)
    ax = ssf.plot_map(maps)
    assert ax.images[0].get_array().sum() == pytest.approx(100)
    assert ax.get_title() == "Space use over 5 steps (not converged)"


def test_the_third_panel_is_the_product_of_the_others():
    axes = ssf.plot_redistribution_kernel(ssf.redistribution_kernel(estimate(), n_draws=2, seed=1))
    w, phi, product = (ax.images[0].get_array().compressed() for ax in axes)
    assert np.corrcoef(np.log(w), np.log(product / phi))[0, 1] > 0.99


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        (lambda fit: ssf.plot_log_rss(fit, names.LAYER, animal=names.ANIMALS), [names.LAYER, *names.ANIMALS]),
        (lambda fit: ssf.plot_log_rss(fit, "cover", names.CLASSES[1]), names.CLASSES),
        (lambda fit: ssf.plot_movement_kernel(fit, animal=names.ANIMALS[1:3]), names.ANIMALS[1:3]),
        (ssf.plot_animals, [names.LAYER, *names.ANIMALS]),
        (lambda fit: ssf.plot_check(fit, [names.LAYER, "cover"], n_draws=10), [names.LAYER, *names.CLASSES]),
        (lambda fit: ssf.plot_check(fit, names.LAYER, kind="residuals"), [names.LAYER]),
        (ssf.plot_tracks, [names.LAYER, *names.ANIMALS]),
        (lambda fit: ssf.plot_tracks(fit, "cover"), names.CLASSES),
        (
            lambda fit: ssf.plot_map(ssf.selection_map(fit, animal=names.ANIMALS[1], n_draws=2)),
            names.ANIMALS[1:2],
        ),
    ],
)
def test_names_stay_text(draw, expected):
    found = rendered(draw(names.fit()))
    assert [name for name in expected if not any(name in text for text in found)] == []


def test_a_tables_column_names_stay_text():
    fit, name = names.table_fit(), names.COLUMN
    plots = ssf.plot_log_rss(fit, name), ssf.plot_animals(fit), ssf.plot_check(fit, kind="residuals")
    assert [any(name in text for text in rendered(axes)) for axes in plots] == [True] * 3


def test_the_callers_axes_are_used():
    _, axes = plt.subplots(2, 2)
    assert ssf.plot_log_rss(estimate(), "forage", ax=axes[0, 0]) is axes[0, 0]
    assert list(ssf.plot_animals(mixed(), ax=axes[1])) == list(axes[1])
    assert len(plt.get_fignums()) == 1
    with pytest.raises(ssf.InputError, match="2 matplotlib Axes"):
        ssf.plot_movement_kernel(estimate(), ax=axes[0, 1])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: ssf.plot_animals(estimate()), "no random effects"),
        (lambda: ssf.plot_animals(mixed(), "shape"), "those that vary"),
        (lambda: ssf.plot_log_rss(estimate(), ["forage"]), "one variable"),
        (lambda: ssf.plot_check(estimate(), kind="qq"), "residuals"),
        (lambda: ssf.plot_tracks(support.from_table()), "no tracks"),
        (lambda: ssf.plot_tracks(estimate(), animal="nobody"), "nobody"),
        (lambda: ssf.plot_tracks(estimate(), "snow"), "snow"),
        (lambda: ssf.plot_map(np.zeros((3, 3))), "takes a fit"),
    ],
)
def test_bad_input_is_named_and_leaves_no_empty_figure(draw, message):
    with pytest.raises(ssf.InputError, match=message):
        draw()
    assert plt.get_fignums() == []
