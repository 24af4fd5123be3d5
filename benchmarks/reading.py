"""Time and peak memory of read_tracks and Tracks.steps by the number of fixes, beside pandas.read_csv.

python benchmarks/reading.py [--fixes 50000 500000 5000000] [--dates iso|day-first]

Each measurement runs in a new process, on a Movebank-like CSV file of 50 animals. The peer only parses the
table and its times: it does not check, sort or project anything.
"""

import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from measuring import main

from ssfbayes.tracks import read_tracks

ANIMALS = 50
LAYOUTS = {"iso": "%Y-%m-%d %H:%M:%S", "day-first": "%d/%m/%Y %H:%M:%S"}


def write_fixes(path, n_fixes, layout):
    rng = np.random.default_rng(0)
    n = n_fixes // ANIMALS
    for animal in range(ANIMALS):
        seconds = np.arange(n) * 3600 + rng.integers(0, 120, n)
        pd.DataFrame({
            "visible": "true",
            "timestamp": pd.Timestamp("2005-01-01") + pd.to_timedelta(seconds, unit="s"),
            "location-long": (9 + np.cumsum(rng.normal(0, 0.002, n))).round(7),
            "location-lat": (46 + np.cumsum(rng.normal(0, 0.002, n))).round(7),
            "external-temperature": rng.integers(-10, 30, n),
            "individual-local-identifier": f"{animal:03}",
        }).to_csv(path, mode="a", header=animal == 0, index=False, date_format=layout)  # fmt: skip


def peer(path, layout):
    return pd.read_csv(path, parse_dates=["timestamp"], date_format=layout)


def tracks(path, layout):
    return read_tracks(path)


def steps(path, layout):
    return read_tracks(path).steps()


def measure(job, path, layout):
    """CPU seconds, and the most memory held above that at the start."""
    process, done = psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            seen.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.process_time()
    job(path, layout)
    seconds = time.process_time() - start
    done.set()
    return seconds, max(seen) - seen[0]


def run(fixes, dates):
    jobs = {"pandas.read_csv": peer, "read_tracks": tracks, "read_tracks + steps": steps}
    for n in map(int, fixes):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "fixes.csv"
            write_fixes(path, n, LAYOUTS[dates])
            for name, job in jobs.items():
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    seconds, peak = pool.submit(measure, job, path, LAYOUTS[dates]).result()
                yield f"{n:,} fixes: {name}, microseconds a fix", seconds / n * 1e6
                yield f"{n:,} fixes: {name}, peak bytes a fix", peak / n
                if job is peer:
                    plain = seconds
                else:
                    yield f"{n:,} fixes: {name} over pandas.read_csv", seconds / plain


if __name__ == "__main__":
    main(run, __doc__, fixes=[50_000, 500_000, 5_000_000], dates="iso")
