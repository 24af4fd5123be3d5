"""The distribution that integration points are drawn from."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ssfbayes.distributions import Family, StepFamily, TurnFamily, family_from_dict, step_family, turn_family
from ssfbayes.errors import InputError, checks_keywords, listing, unknown
from ssfbayes.factor import label
from ssfbayes.strata.proposals.quantiles import Marginal

# One value, or one for each group.
ByGroup: TypeAlias = float | Mapping[str, float] | Mapping[int, float] | pd.Series

EMPIRICAL = "empirical"
COLUMNS = {"step": "step_length", "turn": "turn_angle"}
FEWEST_TO_FIT = 10  # a smaller group takes the pooled fit
_RANGES = {"log": (0, np.inf), "identity": (-np.inf, np.inf), "tanh": (-1, 1), "logit": (0, 1)}


class Proposal:
    """The distribution of lengths and turning angles that integration points come from.

    It is no part of the model: with enough points, any proposal gives the same estimates.

    Parameters
    ----------
    step, turn : family or str
        Any step and turn family, your own included. "empirical" resamples the observed values, and
        serves only ``method="kernel"``.
    by : str, optional
        A column, such as "id", whose groups each get their own fit. A group of fewer than 10 steps takes
        the pooled fit.
    step_mean, step_shape, turn_concentration : float or dict, optional
        A value, or one for each animal (each group, with `by`). Parameters not given are fitted to the
        observed steps by maximum likelihood. The mean of a gamma is its shape times its scale.

    Examples
    --------
    >>> proposal = ssf.Proposal("weibull", "uniform", step_mean=400, step_shape=0.8)
    >>> ssf.make_strata(steps, habitat, n_points=21, proposal=proposal).n_points
    21
    """

    @checks_keywords
    def __init__(
        self,
        step: str | StepFamily | type[StepFamily] = "gamma",
        turn: str | TurnFamily | type[TurnFamily] = "von_mises",
        *,
        by: str | None = None,
        step_mean: ByGroup | None = None,
        step_shape: ByGroup | None = None,
        turn_concentration: ByGroup | None = None,
    ) -> None:
        # None stands for the observed values themselves.
        self._families: dict[str, Family | None] = {
            "step": None if step == EMPIRICAL else step_family(step),
            "turn": None if turn == EMPIRICAL else turn_family(turn),
        }
        for family in filter(None, self._families.values()):
            if any(formula.strip("~ ") != "1" for formula in family.formulas.values()):
                raise InputError(f"A proposal takes no formulas, as in {family!r}. Use by= to fit by group.")
        if by is not None and not isinstance(by, str):
            raise InputError(f"by must be the name of one column, such as 'id', not {by!r}.")
        self._by = by
        given = {"step_mean": step_mean, "step_shape": step_shape, "turn_concentration": turn_concentration}
        # An array has one value per step.
        self._given: dict[str, float | dict[str, float] | np.ndarray] = {
            key: self._checked(key, value) for key, value in given.items() if value is not None
        }

    @property
    def _keys(self) -> dict[str, tuple[Family, str]]:
        """Each parameter's family and its name there, by keyword."""
        families = filter(None, self._families.values())
        return {f"{family._kind}_{name}": (family, name) for family in families for name in family.parameters}

    @property
    def _empirical(self) -> bool:
        return None in self._families.values()

    def _checked(self, key: str, value: object) -> float | dict[str, float]:
        if key not in self._keys:
            raise unknown("parameter", key, self._keys, "this proposal")
        if isinstance(value, Mapping | pd.Series):
            return {label(group): self._number(key, number) for group, number in value.items()}
        return self._number(key, value)

    def _number(self, key: str, value: object) -> float:
        family, name = self._keys[key]
        low, high = _RANGES[family._link_name(name)]
        is_bool = isinstance(value, bool)
        if isinstance(value, int | float | np.integer | np.floating) and not is_bool and low < value < high:
            return float(value)
        raise InputError(
            f"{key} must be a number between {low} and {high}, or a dict by animal, not {value!r}."
        )

    @classmethod
    def _exactly(
        cls, families: Mapping[str, Family | None], given: Mapping[str, float | dict[str, float] | np.ndarray]
    ) -> "Proposal":
        proposal = cls()
        proposal._families, proposal._given = dict(families), dict(given)
        return proposal

    @classmethod
    def _per_step(
        cls, step_family: Family, turn_family: Family, arrays: Mapping[str, np.ndarray]
    ) -> "Proposal":
        """One natural-scale value per step, keyed "step_mean" (or "mean") and so on.

        Values are rounded a little, so that steps share quantile tables. The rounded values are the
        proposal, so its density stays exact.
        """
        proposal = cls._exactly({"step": step_family, "turn": turn_family}, {})
        for key, (family, name) in proposal._keys.items():
            values = np.asarray(arrays[key] if key in arrays else arrays[name], float)
            if not (family._builtin and name in ("mean", "median")):
                plain = family._with_formulas(**{name: "1"})
                values = plain._natural(name, np.round(plain._link(name, values) * 20) / 20)
            proposal._given[key] = float(values.item()) if values.size == 1 else values.ravel()
        return proposal

    def _subset(self, rows: slice | np.ndarray) -> "Proposal":
        """The proposal for some of the steps."""
        given = {key: v[rows] if isinstance(v, np.ndarray) else v for key, v in self._given.items()}
        proposal = self._exactly(self._families, given)
        proposal._by = self._by
        return proposal

    def _groups(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """The rows of each group."""
        by = self._by or "id"
        if by not in table:
            raise unknown("column", by, table.columns, "the proposal's by=")
        if table[by].isna().any():
            raise InputError(
                f"The proposal's by={by!r} has missing values. Fill them, or use another column."
            )
        return {label(name): rows for name, rows in table.groupby(by, observed=True).indices.items()}

    def _resolve(self, table: pd.DataFrame, truncated_at: float = 0.0) -> "Proposal":
        """The same proposal with every parameter given or fitted, as one value per step."""
        arrays = {key: self._for_each_step(key, table) for key in self._given}
        for kind, family in self._families.items():
            if family is None or all(f"{kind}_{name}" in arrays for name in family.parameters):
                continue
            observed = table[COLUMNS[kind]].to_numpy(float)
            least = truncated_at if kind == "step" else 0.0
            fitted = {name: np.full(len(table), v) for name, v in family._fit_above(observed, least).items()}
            for rows in self._groups(table).values() if self._by else ():
                if len(rows) >= FEWEST_TO_FIT:
                    for name, value in family._fit_above(observed[rows], least).items():
                        fitted[name][rows] = value
            arrays = {f"{kind}_{name}": values for name, values in fitted.items()} | arrays
        proposal = self._exactly(self._families, {key: arrays[key] for key in self._keys})
        proposal._by = self._by
        return proposal

    def _for_each_step(self, key: str, table: pd.DataFrame) -> np.ndarray:
        given = self._given[key]
        if not isinstance(given, dict):
            return np.broadcast_to(given, len(table)).astype(float)
        groups, values = self._groups(table), np.empty(len(table))
        if missing := [name for name in groups if name not in given]:
            raise InputError(
                f"The proposal's {key} has no value for {self._by or 'id'} {listing(missing)}, only for "
                f"{listing(given)}. Give one for each."
            )
        for name, rows in groups.items():
            values[rows] = given[name]
        return values

    def _array(self, key: str) -> np.ndarray:
        """A parameter of a resolved proposal, for each step."""
        return np.asarray(self._given[key])

    def _marginal(self, kind: str) -> Marginal:
        """The lengths or the angles of a resolved, parametric proposal."""
        family = self._families[kind]
        assert family is not None
        return Marginal(family, {name: self._array(f"{kind}_{name}") for name in family.parameters})

    def _to_dict(self) -> dict[str, Any]:
        """All but the parameters, which are saved as arrays."""
        families = {kind: family and family._to_dict() for kind, family in self._families.items()}
        return {"families": families, "by": self._by}

    @classmethod
    def _from_dict(cls, saved: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> "Proposal":
        families = {kind: family and family_from_dict(family) for kind, family in saved["families"].items()}
        proposal = cls._exactly(families, arrays)
        proposal._by = saved["by"]
        return proposal

    def __repr__(self) -> str:
        parts = [f"{kind}={(f.name if f else EMPIRICAL)!r}" for kind, f in self._families.items()]
        parts += [f"by={self._by!r}"] if self._by else []
        for key, value in self._given.items():
            text = str(value)
            if isinstance(value, np.ndarray):
                low, high = f"{value.min():.6g}", f"{value.max():.6g}"
                text = low if low == high else f"{value.min():.4g} to {value.max():.4g}"
            parts.append(f"{key}={text}")
        return f"Proposal({', '.join(parts)})"
