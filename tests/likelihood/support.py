"""Small strata, and both forms of the likelihood on them."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import ssfbayes as ssf
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood
from ssfbayes.likelihood.fused.packing import pack
from ssfbayes.likelihood.reference import ReferenceLikelihood
from ssfbayes.strata.strata import data_of
from ssfbayes.terms.binding import bind
from ssfbayes.terms.design import Design
from ssfbayes.terms.grouping import Units
from ssfbayes.terms.specification import Specification
from ssfbayes.terms.survey import Survey

STEPS = ["exponential", "gamma", "weibull", "log_normal", "half_normal", "rayleigh"]
TURNS = ["uniform", "von_mises", "wrapped_cauchy"]
PAIRS = [(step, turn) for step in STEPS for turn in TURNS]


def _forage(x, y):
    """Missing in stripes, so that about a tenth of the points are masked."""
    return np.where(np.sin(x / 37 + y / 53) > 0.95, np.nan, np.sin(x / 90) + np.cos(y / 70))


HABITAT = ssf.Habitat(
    {
        "forage": _forage,
        "elev": lambda x, y: 2000 + 300 * np.sin((x + 2 * y) / 500),
        "cover": lambda x, y: (x // 60 + y // 80) % 3,
    },
    categorical=["cover"],
)


def varying(step, turn):
    """The families, with a covariate in every parameter."""
    formulas = {"mean": "heat", "shape": "wet", "concentration": "heat"}
    families = ssf.distributions.step_family(step), ssf.distributions.turn_family(turn)
    return [f._with_formulas(**{name: formulas[name] for name in f.parameters}) for f in families]


def walks(sizes=(45, 7, 20), *, lengths=lambda rng, n: rng.gamma(2, 50, n), seed=0, **options):
    rng, frames = np.random.default_rng(seed), []
    for animal, n in enumerate(sizes):
        places = (lengths(rng, n) * np.exp(1j * rng.vonmises(0, 0.7, n).cumsum())).cumsum()
        time = pd.date_range("2020-06-01", periods=n, freq="1h", tz="UTC")
        columns = {"id": f"a{animal}", "time": time, "x": places.real, "y": places.imag}
        frames.append(pd.DataFrame(columns | {"heat": rng.normal(size=n), "wet": np.arange(n) // 5 % 2}))
    return ssf.read_tracks(pd.concat(frames)).steps("1h", **options)


@functools.cache
def small(n_points=21):
    """On a gamma proposal, so that gamma models test the path that needs no offsets."""
    return ssf.make_strata(walks(), HABITAT, n_points=n_points, proposal=ssf.Proposal("gamma", "von_mises"))


@dataclass
class Case:
    strata: ssf.Strata
    design: Design
    unit: np.ndarray
    directions: np.ndarray
    fused: FusedLikelihood
    reference: ReferenceLikelihood

    @classmethod
    def of(cls, strata, formula="forage + elev", step="gamma", turn="von_mises", random_effects=None):
        model = Specification(formula, step=step, turn=turn, random_effects=random_effects, priors=None)
        data = data_of(strata)
        design = bind(model, data)
        units, habitat = Units.of(design.groups, data), design.n_habitat
        directions, _ = Survey.of(design, data).whitening(design)
        packed, position = pack(design, data, units.of_step, directions[:habitat, :habitat])
        fused = FusedLikelihood(packed, position, (len(units), design.size))
        reference = ReferenceLikelihood.of(design, data, units.of_step)
        return cls(strata, design, units.of_step, directions, fused, reference)

    def coefficients(self, spread=0.3, seed=0):
        noise = np.random.default_rng(seed).normal(size=self.fused.shape)
        return self.design.start + spread * noise @ self.directions.T

    def assert_agree(self, coefficients, tolerance=3e-6):
        """Within `tolerance` a step, or relatively. Gradients are compared in whitened units."""
        value, gradient = self.fused(coefficients)
        expected, wanted = self.reference(coefficients)
        assert np.isfinite(expected).all()
        steps = np.bincount(self.unit)
        np.testing.assert_array_less(np.abs(value - expected), tolerance * (steps + np.abs(expected) / 10))
        gradient, wanted = gradient @ self.directions, wanted @ self.directions
        size = steps + np.abs(wanted).max(axis=1)
        np.testing.assert_array_less(np.abs(gradient - wanted).max(axis=1), tolerance * size)
        # Errors in single steps do not average out.
        pointwise = self.fused.pointwise(coefficients), self.reference.pointwise(coefficients)
        np.testing.assert_allclose(*pointwise, atol=10 * tolerance, rtol=tolerance)


def threaded(fused, threads):
    """Threads even where the data are too few to be given any."""
    return replace(fused, threads=threads)
