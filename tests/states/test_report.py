import pandas as pd
import pytest
from click.testing import CliRunner

import ssfbayes as ssf
from ssfbayes.cli import main
from tests.states import support


def test_the_command_fits_a_table_and_writes_the_states(tmp_path):
    support.strata().to_frame().to_csv(table := tmp_path / "table.csv", index=False)
    fit = ["fit", str(table), "--formula", "forage", "--method", "mle", "--no-report", "--out", str(tmp_path)]
    states = ["--states", "rest,travel", "--state-formula", "rest=", "--transitions", "heat"]
    result = CliRunner().invoke(main, [*fit, *states, "--sequence", "start_time", "--interval", "1h"])
    assert result.exit_code == 0, result.output
    rows = pd.read_csv(tmp_path / "summary.csv", index_col="parameter").index
    assert {"beta_h[travel:forage]", "beta_t[rest->travel:heat]"} <= set(rows)
    assert "beta_h[rest:forage]" not in rows
    decoded = pd.read_csv(tmp_path / "decoded-states.csv")["state"]
    truth = support.steps_of(support.fixes()).to_frame()["true_state"]
    assert ((decoded == "rest") == (truth == "slow")).mean() > 0.9

    assert "--sequence" in CliRunner().invoke(main, [*fit, *states, "--table", "--overwrite"]).output
    assert CliRunner().invoke(main, [*fit, "--table", "--overwrite"]).exit_code == 0
    assert not (tmp_path / "decoded-states.csv").exists()


@pytest.mark.slow
def test_the_report_is_whole_and_a_plain_fits_verdict_suggests_states(tmp_path):
    habitat = ssf.simulate_landscape(size=200, seed=1)
    tracks = ssf.simulate(
        ssf.Model("forage", states=2), habitat, parameters=support.TRUTH, n_paths=3, n_steps=250, seed=1
    )
    strata = ssf.make_strata(tracks.steps(), habitat, n_points=89)
    model = ssf.Model({"slow": "forage", "fast": "forage + elev"}, states=2, transitions="night")
    page = ssf.report(model.find_map(strata), tmp_path / "states.html").read_text("utf-8")
    assert "could not be made" not in page
    for part in "Map of the states", "Time budget", "2 hidden states (slow and fast)", "depended on night":
        assert part in page
    plain = ssf.report(ssf.Model("forage").find_map(strata), tmp_path / "plain.html").read_text("utf-8")
    assert "states=2" in plain.split("<h2")[0] + plain.split("<h2")[1]
