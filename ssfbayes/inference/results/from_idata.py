"""A posterior from draws that were made elsewhere: of `to_pymc`, or of a user's own model with
`potential`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from ssfbayes import compat
from ssfbayes.errors import InputError, Notice, listing
from ssfbayes.inference.problem import Problem, signature
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.inference.starts import bind
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.grouping import Group, levels_of
from ssfbayes.terms.parameters.blocks import Coefficients, Scales
from ssfbayes.terms.parameters.draws import Draws, effects_name
from ssfbayes.terms.parameters.labels import level_coefficients, level_labels
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.states.design import AnyDesign

_SAME = "Use the model and the strata that the draws were made with."


def from_idata(model: Specification, idata: object, strata: StrataData, name: str | None) -> SampledFit:
    groups = compat.groups_of(idata) if compat.is_idata(idata) else {}
    if "posterior" not in groups or not {"chain", "draw"} <= set(groups["posterior"].dims):
        raise InputError(
            f"from_idata needs what pm.sample returns, with a posterior of chains and draws, not this "
            f"{type(idata).__name__}."
        )
    posterior, design = groups["posterior"], bind(model, strata)
    if posterior.attrs.get("source") == "potential":
        raise InputError(
            "These draws are of a posterior that from_idata made. Give those of pm.sample itself."
        )
    name = _potential_name(posterior, name)
    layout = None if name else Layout.of(design, model.priors)
    recorded = {**posterior.attrs, **groups.get("constant_data", {})}.get(f"{name or 'steps'}_signature")
    if recorded is not None and int(np.ravel(recorded)[0]) != signature(design, strata, layout):
        raise InputError(
            f"These draws are of other steps, covariates, families, groupings or priors. {_SAME}"
        )

    saved = {}
    notices: list[Notice] = []
    if layout:
        draws = _of_our_model(layout, posterior)
    else:
        draws, notices = _of_own_model(design, strata, posterior[f"{name}_coefficients"])
        saved = {"log_prior": _matching(groups["log_prior"], posterior)} if "log_prior" in groups else {}
    if not np.isfinite(draws.values).all() or not all(
        np.isfinite(effects).all() for effects in draws.effects
    ):
        raise InputError(
            "Some draws are missing or infinite. Leave those chains or draws out, with idata.sel()."
        )
    stats = {
        str(key): x.to_numpy()
        for key, x in (
            _matching(groups["sample_stats"], posterior) if "sample_stats" in groups else {}
        ).items()
        if x.dims == ("chain", "draw") and x.dtype.kind in "biuf"
    }
    if "diverging" not in stats:
        stats["diverging"] = np.zeros((posterior.sizes["chain"], posterior.sizes["draw"]), bool)
        text = (
            "These draws do not say which of them diverged, so that is unchecked. Keep NUTS's sample_stats."
        )
        notices.append(Notice(text, "convergence-unchecked"))
    settings = {
        "source": "to_pymc" if name is None else "potential",
        "sampler": str(posterior.attrs.get("inference_library", posterior.attrs.get("sampler", "PyMC"))),
    }
    problem = Problem.of(model, strata, draws.layout)
    notices = problem.cautions() + notices
    return SampledFit(
        model, strata, draws, notices, problem=problem, stats=stats, settings=settings, saved=saved
    )


def _matching(group: xr.Dataset, posterior: xr.Dataset) -> xr.Dataset:
    """The group at the posterior's chains and draws, which may have been cut."""
    try:
        chosen = group.sel(chain=posterior["chain"], draw=posterior["draw"])
    except KeyError:
        raise InputError(
            "The groups of idata hold different draws. Cut them all at once, with idata.sel()."
        ) from None
    return chosen.transpose("chain", "draw", ...).assign_coords(
        {d: np.arange(chosen.sizes[d]) for d in ("chain", "draw")}
    )


def _potential_name(posterior: xr.Dataset, name: str | None) -> str | None:
    """That of the `potential` whose coefficients the draws hold, if there is one."""
    names = [
        str(key).removesuffix("_coefficients") for key in posterior if str(key).endswith("_coefficients")
    ]
    names = [one for one in names if str(posterior[f"{one}_coefficients"].dims[-1]).endswith("_term")]
    if name in names or (name is None and len(names) < 2):
        return name or next(iter(names), None)
    raise InputError(
        f"These draws hold the potentials {listing(names) or 'of no name'}. Choose one with name=."
    )


def _array(draws: xr.DataArray, coords: Mapping[str, list[str]]) -> np.ndarray:
    """[draw, ...] through one chain after another, in the order of our labels."""
    draws = draws.transpose("chain", "draw", ...)
    if draws.dims[2:] != tuple(coords):
        raise InputError(f"{draws.name} has the dimensions {draws.dims[2:]}, not {tuple(coords)}. {_SAME}")
    for dim, labels in coords.items():
        found = list(map(str, draws[dim].to_numpy()))
        if sorted(found) != sorted(labels):
            raise InputError(
                f"{draws.name} is labelled {listing(found, 8)}, not {listing(labels, 8)}. {_SAME}"
            )
        draws = draws.isel({dim: [found.index(label) for label in labels]})
    return draws.to_numpy().astype(float).reshape(-1, *draws.shape[2:])


def _of_our_model(layout: Layout, posterior: xr.Dataset) -> Draws:
    design = layout.design
    wanted = {block.name: block.coords for block in layout.blocks}
    wanted |= {one.name: one.coords for term in layout.terms for one in level_labels(design, term)}
    if missing := [name for name in wanted if name not in posterior]:
        raise InputError(
            f"The draws lack {listing(missing)}. Sample this model's to_pymc(), or your own model with its "
            "potential(), and keep every variable: leave out var_names=."
        )
    stems = "corr", *(predictor.variable("sd") for predictor in design.predictors)
    # Some samplers also keep the unconstrained variables, whose names PyMC ends with two underscores.
    names = [name for name in map(str, posterior) if not name.endswith("__")]
    if extra := [name for name in names if name.startswith(stems) and name not in wanted]:
        raise InputError(f"The draws have {listing(extra)}, which this model does not. {_SAME}")
    arrays = {name: _array(posterior[name], coords) for name, coords in wanted.items()}
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    for term in layout.terms:
        arrays[effects_name(term)] = np.zeros((count, len(term.group.levels), len(term.group.coefficients)))
    draws = Draws.from_arrays(layout, arrays)
    # A level's effects are what its coefficients hold beyond the rest, so herds come before their animals.
    for number, term in reversed(list(enumerate(layout.terms))):
        beyond = -level_coefficients(draws, number)
        for name, _, indices in level_labels(design, term):
            beyond[:, :, indices] += arrays[name]
        draws.effects[number][:] = beyond[:, :, term.group.coefficients]
    return draws


def _of_own_model(
    design: AnyDesign, strata: StrataData, recorded: xr.DataArray
) -> tuple[Draws, list[Notice]]:
    """Where animals have their own coefficients, the population is that of these animals."""
    levels = levels_of(strata, ["id"])[1]
    *by_animal, by_term = map(str, recorded.transpose("chain", "draw", ...).dims[2:])
    coords = {dim: [level[0] for level in levels] for dim in by_animal}
    values = _array(recorded, coords | {by_term: [design.label(index) for index in range(design.size)]})
    values = np.broadcast_to(
        values.reshape(len(values), -1, design.size), (len(values), len(levels), design.size)
    )

    population = np.zeros((len(values), design.size))
    differ = np.ptp(values, axis=1).any(axis=0)
    population[:, design.fixed] = np.where(differ, values.mean(axis=1), values[:, 0])[:, design.fixed]
    varying = [index for index in range(design.size) if differ[index] or index not in design.fixed]
    effects = (values - population[:, None])[:, :, varying]
    group = Group(("id",), levels, tuple((index,) for index in varying), {}, ())
    layout = Layout.of(replace(design, groups=(group,) if varying else ()), {}).at_medians()
    draws = Draws(layout, np.full((len(values), layout.size), np.nan), (effects,) if varying else ())
    sd = np.sqrt((effects**2).sum(axis=1) / max(len(levels) - 1, 1))
    draws = draws.with_kind(Coefficients, population[:, design.fixed]).with_kind(Scales, sd)
    text = (
        f"Your model gives each animal its own {listing(map(design.label, varying), 5)}. Here the "
        f"population's value is the mean of these {len(levels)} animals, and sd is their spread, so the "
        f"intervals describe these animals and are too narrow for a wider population. For that, use your "
        f"own model's parameters."
    )
    return draws, [Notice(text, "tracked-animals-only")] if varying else []
