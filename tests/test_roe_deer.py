import runpy
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "roe_deer.py"


@pytest.mark.filterwarnings("ignore::ssfbayes.DataWarning")
@pytest.mark.slow
def test_from_raw_exports_to_a_converged_hierarchical_fit(data, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), str(data / "roe-deer")])
    posterior = runpy.run_path(str(EXAMPLE), run_name="__main__")["posterior"]
    assert (len(posterior.strata), len(posterior.strata.animals)) == (7644, 5)
    summary = posterior.summary()
    assert {"sd_h[cover[open]]", "sd_h[scale(elev)]", "sd_h[scale(ndvi)]"} <= set(summary.index)
    assert not posterior.idata.sample_stats["diverging"].any()
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess_bulk"].min() >= 400
