"""Files of every released format, from simulated animals. They must open for ever: never write them again."""

import json
from pathlib import Path

import pytest

import ssfbayes as ssf
from ssfbayes.storage import netcdf
from ssfbayes.strata.strata import data_of

SAVED = Path(__file__).with_name("saved")
FILES = sorted(SAVED.glob("*/*.nc"))
pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")


def load(path):
    """The rasters were saved in /maps, and are now beside the first version's files."""
    loaded = ssf.load(path)
    strata = getattr(loaded, "strata", loaded)
    if described := data_of(strata).saved_habitat:
        moved = json.dumps(described).replace('"/maps/', f'"{SAVED.as_posix()}/1/maps/')
        described.update(json.loads(moved))
    return loaded, strata, json.loads(path.with_name("expected.json").read_text())[path.stem]


def test_every_version_has_its_files():
    assert {int(path.parent.name) for path in FILES} == set(range(1, netcdf.FORMAT_VERSION + 1))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_file_gives_what_it_gave_when_it_was_made(path):
    loaded, strata, expected = load(path)
    assert len(strata) == expected["steps"]
    sums = strata.to_frame()[list(expected["column_sums"])].astype(float).sum()
    assert sums.to_dict() == pytest.approx(expected["column_sums"], rel=1e-5)
    if loaded is strata:
        assert ssf.Model("forage").find_mle(strata).converged
        return
    assert loaded.summary(animals=True).iloc[:, 0].to_dict() == pytest.approx(expected["summary"])
    held = {"night": 1} if path.stem == "estimate" else {}
    strength = ssf.log_rss(loaded, {"forage": 1} | held, {"forage": 0} | held)["log_rss"].item()
    assert strength == pytest.approx(expected["log_rss"])
    if isinstance(loaded, ssf.Posterior):
        loglik = loaded.idata.log_likelihood["steps"].sum("step").mean().item()
    else:
        loglik = loaded.loglik
    assert loglik == pytest.approx(expected["loglik"], abs=1e-3)
    if strata.method != "table":
        assert len(ssf.simulate(loaded, n_steps=5, seed=1)) == 6


@pytest.mark.parametrize("name", ["estimate", "posterior"])
def test_a_first_version_fit_loses_nothing_when_it_is_saved_again(name, tmp_path):
    old = ssf.load(SAVED / "1" / f"{name}.nc")
    old.save(tmp_path / "new.nc")
    new = ssf.load(tmp_path / "new.nc")
    assert new.summary(animals=True).equals(old.summary(animals=True))
    assert new.warnings == old.warnings
    before, after = (
        netcdf.read(path)[2]["record"]["priors"] for path in (SAVED / "1" / f"{name}.nc", tmp_path / "new.nc")
    )
    assert [row for row in after if not row["on"].startswith("corr")] == before["fixed"] + before["sd"]
