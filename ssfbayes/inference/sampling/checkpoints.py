"""Save the draws so far as sampling goes, and take them up again."""

import json
import logging
import time
from pathlib import Path

import numpy as np

from ssfbayes.errors import InputError, Notice
from ssfbayes.inference.problem import Problem, signature
from ssfbayes.inference.results import saving
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.inference.sampling.runs import Chain
from ssfbayes.storage import netcdf
from ssfbayes.strata import storage

_PAUSES = 0.0, 0.3, 1.0  # seconds before each attempt to write


class Checkpoint:
    """A write that fails never stops the sampler. `notices` tell of it, unless a later write succeeds."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.notices: list[Notice] = []

    def save(self, fit: SampledFit) -> None:
        if self.path is None:
            return
        for pause in _PAUSES:
            time.sleep(pause)
            try:
                saving.save(fit, self.path)
            except (InputError, OSError, MemoryError) as error:
                cause = error
            else:
                self.notices = []
                return
        if not self.notices:  # logged, since a filter may turn a warning into an error and lose the draws
            logging.getLogger("ssfbayes").warning(
                "The checkpoint was not saved, and sampling goes on. %s", cause
            )
        text = f"The checkpoint does not hold these draws, so save them with save(). {cause}"
        self.notices = [Notice(text, "checkpoint-not-saved")]

    def load(self, problem: Problem) -> tuple[list[Chain], float | None]:
        """The saved chains and their acceptance target; or none, if there is no file yet."""
        if self.path is None or not self.path.expanduser().exists():
            return [], None
        kind, groups, meta = netcdf.read(self.path)

        def refusal(reason: str) -> InputError:
            return InputError(
                f"'{self.path}' cannot be resumed: {reason}. Give the model and strata that it was started "
                "with, or another file name to start afresh."
            )

        if kind != "posterior" or "source" in meta["settings"]:
            raise refusal("it does not hold draws from sample()")
        if meta["model"] != json.loads(json.dumps(problem.model._to_dict())):
            raise refusal("it is of another model, or has other priors")
        saved = saving.restore(groups, meta, problem.model, storage.from_groups(groups, meta["strata"]))
        assert isinstance(saved, SampledFit)
        if (
            signature(saved.design, saved.strata, saved.layout) != problem.signature
            or saved.strata.points_fingerprint != problem.strata.points_fingerprint
            or not saving.same_likelihood(problem, saved)
        ):
            raise refusal("it was fitted on other steps, points or covariates")
        (count, length), arrays = saved.shape, saved.draws.to_arrays()
        values = {name: np.reshape(x, (count, length, *x.shape[1:])) for name, x in arrays.items()}
        warmup = saved.settings.get("warmup_gradients", 0)
        return [
            Chain(
                {k: x[i] for k, x in values.items()},
                {k: x[i] for k, x in saved.stats.items()},
                warmup * (i == 0),
            )
            for i in range(count)
        ], saved.settings["target_accept"]
