"""One self-contained HTML page about a fit."""

import os
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ssfbayes.errors import FitWarning, InputError, checks_keywords, warn
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.reporting import facts, findings, methods, states, verdict
from ssfbayes.reporting.blocks import Section
from ssfbayes.reporting.concerns import Topic
from ssfbayes.reporting.verdict import UNKNOWN, Judgement, Verdict
from ssfbayes.seeds import Seed, as_generator
from ssfbayes.storage.writing import replacing, require_writable

if TYPE_CHECKING:
    import jinja2

T = TypeVar("T")

_METHODS = {"nuts": "Posterior", "map": "Posterior mode", "mle": "Maximum likelihood estimates"}


@checks_keywords
def report(
    fit: Estimate | Posterior, path: str | os.PathLike[str], *, title: str | None = None, seed: Seed = 0
) -> Path:
    """Write one HTML page that says whether the fit can be trusted, what it found, and how it was made.

    Its verdict judges the selection coefficients apart from the movement, and leads with the change that
    would help most.

    It holds the data and what was dropped, the model and its priors, estimates, selection curves, the
    movement kernel, each animal's coefficients, convergence, integration error, checks, maps and a methods
    paragraph. A part that cannot be made says why. The page needs no other file and no network. Its maps show
    where the animals were, so think before you share it.

    Parameters
    ----------
    fit : Estimate or Posterior
    path : path
        Ends in .html. An earlier file is replaced, once the new one is whole.
    title : str, optional
    seed : int, numpy.random.Generator or None
        For the checks and the simulated maps.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> ssf.report(fit, "report.html").name
    'report.html'
    """
    write_page(fit, path, title, seed)
    return Path(path).expanduser()


def write_page(
    fit: Estimate | Posterior, path: str | os.PathLike[str], title: str | None, seed: Seed
) -> Verdict:
    fitted = fit_of(fit, "report")
    # The ending also keeps a slip of the hand from replacing the fit or the tracks.
    if not isinstance(path, str | os.PathLike) or not str(os.fspath(path)).lower().endswith(
        (".html", ".htm")
    ):
        raise InputError(f"The report's path must end in .html, as 'report.html' does, not {path!r}.")
    if not isinstance(title, str | None):
        raise InputError(f"title must be text, not {title!r}.")
    require_writable(path)
    sections, found = _contents(fit, as_generator(seed))
    page = _template().render(
        title=title or "Step selection analysis",
        subtitle=f"{_METHODS[fitted.method]} from {fitted.heading()}",
        verdict=found,
        sections=sections,
    )
    with replacing(path) as file:
        file.write(page.encode("utf-8", errors="replace"))
    for message in (message for section in sections for message in section.failures):
        warn(f"The report was written, but is incomplete. {message}", FitWarning, code="report-incomplete")
    return found


def _contents(result: Estimate | Posterior, rng: np.random.Generator) -> tuple[list[Section], Verdict]:
    fit = fit_of(result)
    sections: dict[str, Section] = {}

    def add(title: str, name: str, work: Callable[[Section, Fit], T]) -> T | None:
        section = sections.setdefault(title, Section(title))
        with section.part(name):
            return work(section, fit)
        return None  # the part failed, and the page says why

    add("Data", "The tables of the data", facts.add_data)
    add("Data", "The map of the tracks", findings.add_tracks)
    add("Model and priors", "The table of priors", facts.add_model)
    summary = add("Estimates", "The table of estimates", facts.add_estimates)
    if fit.model.states:
        add("States", "The time budget", lambda section, _: states.add_budget(section, result))
        add("States", "The map of the states", states.add_map)
    add("Habitat selection", "The selection curves", findings.add_selection)
    add("Movement", "The plot of the movement kernel", findings.add_movement)
    add("Animals", "The plot of the animals", findings.add_animals)
    convergence = add("Convergence", "The convergence diagnostics", facts.add_convergence)
    add("Integration error", "The table of the points", facts.add_points)
    error = add("Integration error", "An estimate of the integration error", facts.add_integration_error)
    checks = add("Checks", "The checks", partial(findings.add_checks, rng=rng))
    add("Maps", "The maps", lambda section, _: findings.add_maps(section, result, rng))
    add("Methods", "The methods paragraph", methods.add_methods)
    methods.add_versions(sections["Methods"])
    unmeasured = "The error from using a finite number of points could not be measured."
    measured = [
        convergence or Judgement(UNKNOWN, "Convergence could not be checked.", Topic.CONVERGENCE),
        error or Judgement(UNKNOWN, unmeasured, Topic.POINTS),
    ]
    ratio = summary.ratio if summary and verdict.too_narrow(fit) else 1.0
    judgements = verdict.with_warnings(fit, measured, ratio) + verdict.of_pooling(fit)
    if checks is None:
        judgements.append(Judgement(UNKNOWN, "The model checks could not be made."))
    else:
        judgements += verdict.of_checks(fit, checks, ratio)
    return list(sections.values()), Verdict.of(fit, judgements)


def _template() -> "jinja2.Template":
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
