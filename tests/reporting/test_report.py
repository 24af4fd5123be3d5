"""The HTML report, as text and in a browser."""

import base64
import html
import re
from importlib import metadata

import matplotlib.pyplot as plt
import pytest

import ssfbayes as ssf
from ssfbayes.errors import warn
from ssfbayes.inference.results.public import fit_of
from ssfbayes.reporting import facts, findings, methods
from ssfbayes.reporting.blocks import Section, rounded
from tests.prediction import support
from tests.reporting import names
from tests.simulation.support import warns

pytestmark = pytest.mark.filterwarnings("error", "ignore::ssfbayes.FitWarning")
SECTIONS = [
    "Data", "Model and priors", "Estimates", "Habitat selection", "Movement", "Animals", "Convergence",
    "Integration error", "Checks", "Maps", "Methods",
]  # fmt: skip


def words(path, section=None):
    page = path.read_text("utf-8")
    part = re.search(f'<section id="{section}".*?</section>' if section else "<body>.*", page, re.S)[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", part)).split())


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Of a posterior that pools unlike animals, saved and loaded."""
    folder = tmp_path_factory.mktemp("report")
    support.posterior().save(folder / "fit.nc")
    return ssf.report(ssf.load(folder / "fit.nc", habitat=support.habitat()), folder / "report.html")


@pytest.fixture
def without_figures(monkeypatch):
    """For tests of the words alone: drawing is most of the work."""
    monkeypatch.setattr(findings, "panel_figure", lambda *_: [])
    for name in ("add_tracks", "add_movement", "add_maps"):
        monkeypatch.setattr(findings, name, lambda *_: None)


def test_the_page_has_every_part(page):
    assert re.findall("<h2>(.*?)</h2>", page.read_text("utf-8"))[1:] == SECTIONS
    assert "could not be made" not in words(page)
    assert "first of a burst, so no turn 4" in words(page, "data")
    assert f"ssfbayes {ssf.__version__}" in words(page, "methods")
    assert "996 steps of 4 animals" in words(page, "methods")
    assert "selection differs among the 4 animals" in words(page, "verdict")
    assert plt.get_fignums() == []


def test_every_estimate_is_the_summarys(page):
    text = words(page, "estimates").replace("−", "-")
    robust = ssf.robust_errors(support.posterior())
    for name, (mean, sd, lower, upper, *_) in support.posterior().summary().iterrows():
        found = re.search(re.escape(name) + r"(?: \*)? (\S+) (\S+)" + r" (\S+) to (\S+)" * 2, text).groups()
        expected = [mean, sd, lower, upper, *robust.loc[name, ["lower", "upper"]]]
        assert list(map(float, found)) == pytest.approx(expected, abs=sd / 19), name
    assert "* beta_m[mean], step_mean: The value where night is 0." in text


def test_the_browser_notices_requests_and_errors(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="absent.png"><script>console.error("no")</script>')
    asked, console = browser.open(tmp_path / "bad.html")
    assert asked == [(tmp_path / "absent.png").as_uri()]
    assert "no" in [one["args"][0]["value"] for one in console if "args" in one]


def opens_cleanly(browser, path, figures):
    assert browser.open(path) == ([], [])
    assert browser.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * figures
    assert browser.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    # A laptop, and the width of A4 within the margins.
    for media, width in (("screen", 1280), ("print", 670)):
        browser.call("Emulation.setEmulatedMedia", media=media)
        browser.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False
        )
        boxes = "[...document.querySelectorAll('html, .wide')]"
        assert browser.evaluate(f"{boxes}.every(box => box.scrollWidth <= box.clientWidth)"), media


def test_it_opens_with_no_request_and_no_error(browser, page):
    opens_cleanly(browser, page, 8)


@pytest.mark.slow
def test_the_elk_report_is_one_command(browser, data, tmp_path):
    from click.testing import CliRunner

    from ssfbayes.cli import main

    elk = data / "elk"
    command = [
        "fit", elk / "elk_df.csv", *(f"--raster={elk / name}.tif" for name in ("elev", "slope", "d_human")),
        "--formula", "scale(elev) + scale(slope) + scale(d_human)", "--random-effects=id", "--method=map",
        "--n-points=21", "--out", tmp_path,
    ]  # fmt: skip
    result = CliRunner().invoke(main, list(map(str, command)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    opens_cleanly(browser, tmp_path / "report.html", 9)
    assert "8,749 steps of 6 animals" in browser.evaluate("document.body.innerText")
    pdf = base64.b64decode(browser.call("Page.printToPDF")["data"])
    assert 4 <= len(re.findall(rb"/Type\s*/Page\b", pdf)) <= 10


@pytest.mark.slow
def test_names_stay_text(browser, tmp_path):
    path = ssf.report(names.fit(), tmp_path / "report.html", title=names.TITLE)
    opens_cleanly(browser, path, 9)
    text = browser.evaluate("document.body.innerText")
    assert [name for name in (*names.ANIMALS, *names.CLASSES[1:], names.LAYER) if name not in text] == []
    assert browser.evaluate("[document.title, document.querySelector('h1').innerText]") == [names.TITLE] * 2
    assert browser.evaluate("document.querySelectorAll('script, i, u, td *, li *').length") == 0


def test_the_verdict_follows_the_fit(tmp_path, monkeypatch, without_figures):
    def verdict(fit):
        return words(ssf.report(fit, tmp_path / "report.html"), "verdict")

    assert verdict(support.mixed()).startswith("No problem was found with this fit.")
    wrong = verdict(support.estimate(step="exponential"))
    assert "The model does not reproduce step lengths" in wrong
    monkeypatch.setattr(fit_of(support.mixed()), "converged", False)
    assert verdict(support.mixed()).startswith("Do not rely on this fit. Mend this first. The optimiser did")


@pytest.mark.slow
def test_a_short_run_is_not_called_converged():
    fit = ssf.Model("forage").sample(support.strata(), draws=20, chains=1, seed=1)
    level, text, *_ = facts.add_convergence(Section("Convergence"), fit_of(fit))
    assert level == "bad"
    assert "one chain" in text
    whole = ssf.Model("forage").sample(support.strata(), seed=1)
    assert facts.add_convergence(Section("Convergence"), fit_of(whole)).level == "fine"


def test_a_fit_to_a_table_says_what_is_missing(tmp_path):
    path = ssf.report(names.table_fit(), tmp_path / "report.html")
    assert names.COLUMN in words(path, "estimates")
    assert "<u>" not in path.read_text("utf-8")
    assert "conditional logistic regression" in words(path, "methods")
    assert "known" in words(path, "movement")
    assert "Not checked" in words(path, "verdict")


def test_one_broken_part_does_not_cost_the_page(tmp_path, monkeypatch, without_figures):
    monkeypatch.setattr(findings, "run_checks", lambda *_, **__: 1 / 0)
    with warns("report-incomplete", ssf.FitWarning, match="incomplete.*ZeroDivisionError"):
        path = ssf.report(support.mixed(), tmp_path / "report.html")
    assert "not everything could be checked" in words(path, "verdict")


def test_a_part_shows_each_warning_once_unless_its_code_is_ignored():
    with (section := Section("Maps")).part("A map", ignore=["rough"]):
        for text, code in [("Kept.", "stuck"), ("Hidden.", "rough"), ("Kept.", "stuck")]:
            warn(text, code=code)
    assert [(block.text, block.css_class) for block in section.blocks] == [("Kept.", "warning")]


def test_versions_need_only_the_packages_own_dependencies(monkeypatch):
    def version(name, real=metadata.version):
        if name in ("formulaic", "statsmodels", "jax", "dask"):
            raise metadata.PackageNotFoundError(name)
        return real(name)

    monkeypatch.setattr(metadata, "version", version)
    methods.add_versions(section := Section("Methods"))
    assert f"numpy {metadata.version('numpy')}" in section.blocks[0].text


def test_only_an_html_file_is_replaced(tmp_path):
    (tmp_path / "fit.nc").write_text("kept")
    with pytest.raises(ssf.InputError, match=r"end in \.html"):
        ssf.report(support.mixed(), tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").read_text() == "kept"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(354.26, 22, "354"), (-0.2049, 0.2, "−0.20"), (-0.001, 0.2, "0.00"), (12345.6, 900, "12,346"),
     (1.234e-9, 1e-10, "1.23e−09"), (float("nan"), 1, "–"), (0.12345, float("nan"), "0.123")],
)  # fmt: skip
def test_numbers_are_rounded_to_their_error(value, error, text):
    assert rounded(value, error) == text
