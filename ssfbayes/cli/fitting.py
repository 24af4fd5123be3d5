"""`ssfbayes fit`: from files to a saved fit, its summary and its report."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import click

import ssfbayes as ssf
from ssfbayes.cli import inputs, options, output
from ssfbayes.cli.console import as_flags, print_status, show
from ssfbayes.cli.options import Flags, count, flag
from ssfbayes.errors import InputError, warn

if TYPE_CHECKING:
    from ssfbayes.distributions.family import Family

F = TypeVar("F", bound="Family")

DEFAULT_ERROR = 0.05

MOVEMENT = Flags(
    "Movement",
    flag(
        "step",
        "FAMILY",
        "gamma, exponential, weibull, log_normal, half_normal or rayleigh; 'none' takes the kernel as known "
        "(conditional logistic regression). [default: gamma]",
    ),
    flag("turn", "FAMILY", "von_mises, wrapped_cauchy or uniform. [default: von_mises]"),
    flag("step-mean", "FORMULA", 'The log of the mean length, such as "night + (1 | id)".'),
    flag("step-shape", "FORMULA", "The log of the shape."),
    flag("turn-concentration", "FORMULA", "The concentration of turns."),
    flag("unsigned", None, "Hold the concentration at or above zero.", is_flag=True, default=None),
)
STATES = Flags(
    "Behavioural states",
    flag("states", "N", "A count, or names with the slowest first: rest,travel. [default: 1]"),
    flag("transitions", "FORMULA", 'The log odds of each change of state, such as "night". [default: 1]'),
    flag(
        "state-formula",
        "STATE=FORMULA",
        'One state\'s habitat terms, in place of --formula; "slow=" for no selection. Repeatable.',
        multiple=True,
    ),
)
POINTS = Flags(
    "Integration points",
    flag(
        "error",
        "FRACTION",
        f"Add points until they cause at most this error, in standard errors. [default: {DEFAULT_ERROR}]",
        type=click.FloatRange(0, min_open=True),
    ),
    flag("n-points", "N", "Use this many points a step instead.", type=count(2)),
    flag("integration", "METHOD", "lattice, importance, uniform, grid, cells or kernel. [default: lattice]"),
    flag("radius", "METRES", "The disc's radius, for uniform, grid and cells.", type=float),
)
SAMPLER = Flags(
    "Sampling",
    flag("draws", "N", "Draws kept from each chain. [default: 1000]", type=count()),
    flag("tune", "N", "Warm-up draws in each chain.", type=count()),
    flag("chains", "N", "The number of chains. [default: 4]", type=count()),
    flag("cores", "N", "Chains run at once. [default: every core]", type=count()),
    flag("target-accept", "P", "Raise it, to 0.95 say, against divergences.", type=float),
    flag("checkpoint", "FILE", "Save the draws so far there as sampling goes, in case the job is killed."),
    flag(
        "resume",
        None,
        "Keep the draws that are in --checkpoint, and make the rest.",
        is_flag=True,
        default=None,
    ),
)


@options.HABITAT
@MOVEMENT
@STATES
@options.STEPS
@POINTS
@SAMPLER
@options.FILE
@options.TRACKS
@options.TABLE
@click.command(cls=options.Command)
@click.argument("paths", metavar="TRACKS...", nargs=-1, required=True)
@click.option("--formula", required=True, metavar="FORMULA", help='Habitat terms: "scale(elev) + cover".')
@click.option("--out", required=True, metavar="FOLDER", help="Gets fit.nc, summary.csv and report.html.")
@click.option("--random-effects", metavar="COLUMN", help="Let every coefficient vary by this column: id.")
@click.option(
    "--method",
    type=click.Choice(["nuts", "map", "mle"], case_sensitive=False),
    default="nuts",
    help="Sample the posterior, find its mode, or maximise the likelihood. [default: nuts]",
)
@click.option("--prior", multiple=True, metavar="NAME=PRIOR", help='"beta_h=Normal(sigma=2)". Repeatable.')
@click.option(
    "--proposal",
    metavar="STEP,TURN,...",
    help="What the points are drawn from, or a table's were: gamma,uniform,step_mean=300,step_shape=0.8.",
)
@click.option("--animals", is_flag=True, help="Add each animal's own coefficients to the summary.")
@options.seed_option()
@click.option("--no-report", is_flag=True, help="Skip report.html and its model checks.")
@options.overwrite_option()
def fit(paths: tuple[str, ...], out: str, method: str, seed: int | None, **values: Any) -> None:
    """Fit a step selection model to tracks and rasters.

    \b
    ssfbayes fit elk.csv --raster elev=dem.tif --formula "scale(elev)" --random-effects id --out results
    """
    from ssfbayes.strata.strata import data_of

    folder = Path(out).expanduser()
    output.check_writable(folder, output.RESULTS, values["overwrite"])
    if method != "nuts":
        _refuse(SAMPLER.given(values), f"--method {method}, which draws nothing")
    if values["checkpoint"]:
        output.output_file(values["checkpoint"], values["overwrite"] or values["resume"])
    if method == "mle" and values["prior"]:
        raise InputError("--method mle uses no priors. Leave out --prior, or use --method map.")

    if options.TABLE.given(values):
        strata = _table(paths, values)
        if not data_of(strata).has_weights and not MOVEMENT.given(values):
            print_status(
                "With no --proposal or --log-h, the movement kernel is taken as known (--step none)."
            )
            values["step"] = "none"
        model = _model(values)
    else:
        model = _model(values)
        strata = _strata(paths, model, seed, values)
    _progress(strata)

    result: ssf.Estimate | ssf.Posterior
    if method == "nuts":
        result = model.sample(strata, seed=seed, **SAMPLER.given(values))
    else:
        result = model.find_map(strata) if method == "map" else model.find_mle(strata)
    show(output.summary_text(output.save_fit(result, folder, values["animals"])))
    output.stop_if_interrupted(result, folder)
    if isinstance(result, ssf.Estimate):
        show(f"Log-likelihood {result.loglik:.2f}, AIC {result.aic:.2f}")
    if data_of(strata).made:
        show_error(result)
    if not values["no_report"]:
        show(output.write_report(result, folder / output.REPORT, seed))


def show_error(result: "ssf.Estimate | ssf.Posterior") -> None:
    try:
        error = ssf.integration_error(result)
    except InputError as problem:
        warn(f"The integration error was not measured. {problem}", code="integration-error-not-measured")
    else:
        show(error)


def _progress(result: object) -> None:
    print_status(as_flags(str(result), fit) + "\n")


def _refuse(given: Iterable[str], reason: str) -> None:
    """A flag that would do nothing is a misunderstanding."""
    flags = {option.name: option.opts[0] for option in fit.params}
    if given:
        raise InputError(f"Leave out {' and '.join(flags[name] for name in given)}: no use with {reason}.")


def _model(values: dict[str, Any]) -> "ssf.Model":
    from ssfbayes.distributions import step_family, turn_family

    movement = MOVEMENT.given(values)
    step = turn = None
    if movement.get("step", "").lower() == "none":
        _refuse({k: v for k, v in movement.items() if str(v).lower() != "none"}, "--step none")
    elif movement.get("turn", "").lower() == "none":
        raise InputError("--turn none goes with --step none. For no preference, use --turn uniform.")
    else:
        step = _family(step_family(movement.get("step", "gamma")), movement)
        signed = {"signed": False} if "unsigned" in movement else {}
        turn = _family(turn_family(movement.get("turn", "von_mises")), movement, **signed)
    states: int | list[str] = 1
    if text := values["states"]:
        states = int(text) if text.strip().isdecimal() else [name.strip() for name in text.split(",")]
    return ssf.Model(
        _formulas(values["formula"], values["state_formula"], states),
        step=step,
        turn=turn,
        random_effects=values["random_effects"],
        priors=inputs.priors(values["prior"]),
        states=states,
        transitions=values["transitions"] or "1",
    )


def _formulas(shared: str, own: Sequence[str], states: int | list[str]) -> str | dict[str, str]:
    from ssfbayes.terms.state_names import state_names

    if not own:
        return shared
    if states == 1:
        raise InputError("--state-formula gives one state its own terms. Give --states 2 as well.")
    formulas = dict.fromkeys(state_names(states), shared)
    for text in own:
        name, equals, formula = text.partition("=")
        if not equals:
            raise InputError(f'Write --state-formula {text} as STATE=FORMULA, such as "fast=elev".')
        formulas[name.strip()] = formula
    return formulas


def _family(plain: F, movement: Mapping[str, str], **settings: Any) -> F:
    prefix = f"{plain._kind}_"
    formulas = {key.removeprefix(prefix): text for key, text in movement.items() if key.startswith(prefix)}
    lacking = {prefix + name: text for name, text in formulas.items() if name not in plain.parameters}
    _refuse(lacking, f"--{plain._kind} {plain.name}, which has no such parameter")
    return type(plain)(**formulas, **settings)


def _strata(
    paths: tuple[str, ...], model: "ssf.Model", seed: int | None, values: dict[str, Any]
) -> "ssf.Strata":
    if values["n_points"] and values["error"]:
        raise InputError("--n-points fixes the number of points, and --error chooses it. Give one of them.")
    habitat, proposal = inputs.habitat(values), inputs.proposal(values["proposal"])
    tracks = inputs.read_tracks(paths, values)
    steps = tracks.steps(**options.STEPS.given(values))
    print_status(f"Read {len(tracks):,} fixes, which make {len(steps):,} steps of {steps._schedule_text()}.")
    method = values["integration"] or ("kernel" if model.step is None else "lattice")
    strata = ssf.make_strata(
        steps, habitat, method=method, n_points=values["n_points"], proposal=proposal, seed=seed,
        radius=values["radius"],
    )  # fmt: skip
    if values["n_points"]:
        return strata
    error = values["error"] or DEFAULT_ERROR
    print_status(f"Choosing points for an integration error of at most {error:g} standard errors ...")
    return model.refine(strata, error=error)


def _table(paths: tuple[str, ...], values: dict[str, Any]) -> "ssf.Strata":
    for flags in (options.TRACKS, options.STEPS, options.HABITAT, POINTS):
        given = flags.given(values)
        given.pop("categorical", None)
        if values["sequence"]:
            given.pop("interval", None)
        _refuse(given, "a used/available table, which has its own points and covariates")
    if len(paths) > 1:
        raise InputError(f"Give one used/available table, not {len(paths)}. Join them first.")
    columns = options.TABLE.given(values)
    columns.pop("table", None)
    return ssf.read_strata(
        paths[0],
        proposal=cast("ssf.Proposal | None", inputs.proposal(values["proposal"])),  # it refuses "empirical"
        categorical=inputs.names(values["categorical"]),
        interval=values["interval"],
        **columns,
        **options.FILE.given(values),
    )
