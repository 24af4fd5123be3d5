import functools
import http.server
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rasterio

import ssfbayes as ssf
from ssfbayes import datasets


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A loopback server in place of the real address, for every test. It starts with no files."""
    root, asked = tmp_path / "amt", []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    def stop():
        httpd.shutdown()
        httpd.server_close()

    httpd = http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=root))
    threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(datasets, "_AMT", f"http://127.0.0.1:{httpd.server_port}/")
    monkeypatch.setenv("SSFBAYES_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for folder in ("data", "data-raw"):
        (root / folder).mkdir(parents=True)
    yield SimpleNamespace(root=root, asked=asked, stop=stop, cache=tmp_path / "cache" / "deer")
    stop()


@pytest.fixture
def stocked(server, data):
    shutil.copyfile(data / "deer/deer.rda", server.root / "data/deer.rda")
    shutil.copyfile(data / "deer/sh_forest.tif", server.root / "data-raw/sh_forest.tif")
    return server


def test_a_local_folder_gives_the_papers_deer(server, data):
    tracks, habitat = datasets.deer(data / "deer")
    assert (len(tracks), len(tracks.steps("6h", tolerance="10min"))) == (826, 759)
    fixes = tracks.to_frame()
    with rasterio.open(data / "deer/forest.tif") as converted:
        expected = np.ravel(list(converted.sample(zip(fixes["x"], fixes["y"], strict=True))))
    restored = ssf.Habitat._from_dict(habitat._to_dict())
    for one in (habitat, restored):
        np.testing.assert_array_equal(one.sample(fixes["x"], fixes["y"], crs=tracks.crs)["forest"], expected)
    assert set(expected) == {0, 1}
    assert not server.asked
    assert not server.cache.exists()


def test_files_are_fetched_once_and_then_work_offline(stocked):
    first, _ = datasets.deer()
    stocked.stop()
    pd.testing.assert_frame_equal(datasets.deer()[0].to_frame(), first.to_frame())
    assert len(datasets.deer(stocked.root)[0]) == 826
    assert stocked.asked == ["/data/deer.rda", "/data-raw/sh_forest.tif"]


def test_a_damaged_cache_is_fetched_again(stocked):
    stocked.cache.mkdir(parents=True)
    (stocked.cache / "deer.rda").write_bytes(b"damaged")
    assert len(datasets.deer()[0]) == 826


def test_offline_the_message_says_where_to_put_the_files(stocked):
    stocked.stop()
    with pytest.raises(ssf.InputError, match=r"no connection.*deer\.rda and .*sh_forest\.tif") as caught:
        datasets.deer()
    assert f"'{stocked.cache}'" in str(caught.value)
    for path in stocked.root.glob("*/*"):
        shutil.copy(path, stocked.cache)
    assert len(datasets.deer()[0]) == 826


def test_a_missing_or_wrong_download_is_not_kept(server):
    with pytest.raises(ssf.InputError, match="answered 404"):
        datasets.deer()
    (server.root / "data/deer.rda").write_text("<html>Sign in to this network</html>")
    with pytest.raises(ssf.InputError, match="wrong hash"):
        datasets.deer()
    assert not list(server.cache.iterdir())


def test_a_cache_that_cannot_be_written(server):
    server.cache.parent.write_text("a file in the folder's place")
    with pytest.raises(ssf.InputError, match="SSFBAYES_CACHE names another"):
        datasets.deer()


def test_a_local_folder_is_checked(tmp_path):
    with pytest.raises(ssf.InputError, match=r"has no deer\.rda"):
        datasets.deer(tmp_path)
    (tmp_path / "deer.rda").write_bytes(b"something else")
    with pytest.raises(ssf.InputError, match="hash differs"):
        datasets.deer(tmp_path)


def test_a_cache_with_no_room_is_not_blamed_on_the_connection(server):
    resource = pytest.importorskip("resource")
    (server.root / "data/deer.rda").write_bytes(bytes(2**23))
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**22, before[1]))
    try:
        with pytest.raises(ssf.InputError, match="has no room; SSFBAYES_CACHE names another"):
            datasets.deer()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(server.cache.iterdir())
