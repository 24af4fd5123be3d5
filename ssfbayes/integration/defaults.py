"""The proposal and the number of points used when none is given."""

import numpy as np
import pandas as pd
from scipy import special

from ssfbayes.distributions import Gamma, VonMises
from ssfbayes.integration.proposal import Proposal

N_POINTS = 55

_SCALE, _SHAPE, _CONCENTRATION = 1.5, 1.0, 1.0  # multiples of the fitted values
_OWN_FIT = 100  # steps that an animal needs for a proposal of its own
_RAREST = 1e-4  # no observed step is left further into the proposal's tail than this


def default_proposal(table: pd.DataFrame) -> Proposal:
    """A gamma and a von Mises fitted to each animal, and then made wider than its steps."""
    lengths, angles = table["step_length"].to_numpy(float), table["turn_angle"].to_numpy(float)
    scale, shape, kappa = np.empty((3, len(table)))
    own = [rows for rows in table.groupby("id", observed=True).indices.values() if len(rows) >= _OWN_FIT]
    for rows in [slice(None), *own]:
        fitted = Gamma()._fit(lengths[rows])
        shape[rows] = widened = _SHAPE * fitted["shape"]
        # Far in the tail, the observed point's weight would swamp its step under any heavier-tailed model.
        reaching = lengths[rows] / special.gammainccinv(widened, _RAREST)
        scale[rows] = np.maximum(_SCALE * fitted["mean"] / fitted["shape"], reaching)
        kappa[rows] = _CONCENTRATION * VonMises()._fit(angles[rows])["concentration"]
    arrays = {"step_mean": scale * shape, "step_shape": shape, "turn_concentration": kappa}
    return Proposal._per_step(Gamma(), VonMises(), arrays)
