"""How often each guard fires on its trap, and how often 95% intervals cover the truth.

Run: python benchmarks/traps [NAME ...] [--studies 200]

Each file in cases/ has `STUDIES`, a dict from a name to a function that takes a random generator, simulates
and analyses one study, and returns an `Outcome`. Figures are means over studies ± their Monte Carlo errors.
"""

import argparse
import importlib
import json
import os
import sys
import time
import traceback
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the studies are what runs in parallel

import numpy as np

HEADINGS = {"fired": "guard fires", "covered": "coverage", "cured": "with the cure"}


def all_studies():
    """Each study's function, under "file: name"."""
    found = {}
    for path in sorted((Path(__file__).parent / "cases").glob("*.py")):
        studies = importlib.import_module(f"cases.{path.stem}").STUDIES
        found |= {f"{path.stem}: {name}": study for name, study in studies.items()}
    return found


def run_one(study, name, seed):
    """A study's outcome and processor time. Its numbers do not depend on which others are run."""
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            outcome = study(np.random.default_rng([zlib.crc32(name.encode()), seed]))
        except Exception:  # the other studies are still worth having; main() ends with a failure
            print(f"{name} failed with seed {seed}:\n{traceback.format_exc()}", file=sys.stderr, flush=True)
            outcome = None
    return outcome, time.process_time() - began


def averages(outcomes):
    """Each figure's mean and Monte Carlo error."""
    columns = {key: [getattr(one, key) for one in outcomes] for key in HEADINGS}
    for key in sorted({key for one in outcomes for key in one.more or {}}):
        columns[key] = [(one.more or {}).get(key, 0) for one in outcomes]
    known = {key: np.array([v for v in values if v is not None], float) for key, values in columns.items()}
    return {key: (v.mean(), v.std() / np.sqrt(max(len(v) - 1, 1))) for key, v in known.items() if len(v)}


def markdown(results):
    """The table of docs/validation.md."""
    lines = ["| Study | Studies | Guard fires | Coverage | With the cure |", "|---|---|---|---|---|"]
    for name, figures in results.items():
        shares = [f"{figures[key][0]:.1%}" if key in figures else "" for key in HEADINGS]
        title = name.partition(": ")[2] if not name.startswith(("correct", "wrong")) else name
        lines.append(f"| {' | '.join([title[0].upper() + title[1:], str(figures['studies']), *shares])} |")
    return "\n".join(lines) + "\n"


def show(name, figures, seconds):
    shares = ["{:.1%} ± {:.1%}".format(*figures[key]) if key in figures else "" for key in HEADINGS]
    print(
        f"{name:56}{figures['studies']:8}",
        *(f"{share:>15}" for share in shares),
        f"{seconds:9.2f}",
        flush=True,
    )
    for key in sorted(figures.keys() - {"studies", *HEADINGS}):
        print("    {}: {:.3g} ± {:.2g}".format(key, *figures[key]), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="only studies with this in their name")
    parser.add_argument("--studies", type=int, default=200, help="for each trap")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=2, choices=[1, 2])
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    parser.add_argument("--markdown", type=Path, help="also write the manual's table to this file")
    options, studies = parser.parse_args(), all_studies()
    if unknown := [part for part in options.names if not any(part in name for name in studies)]:
        parser.error(f"no study is called {unknown}; choose from {list(studies)}")
    chosen = [name for name in studies if any(part in name for part in options.names or [""])]
    results, failures = {}, 0
    print(f"{'':56}{'studies':>8}", *(f"{h:>15}" for h in HEADINGS.values()), "CPU s each")
    with ProcessPoolExecutor(options.processes) as pool:
        for name in chosen:
            count = -(-options.studies // getattr(studies[name], "fewer", 1))
            seeds = range(options.first_seed, options.first_seed + count)
            outcomes, seconds = zip(*pool.map(partial(run_one, studies[name], name), seeds), strict=True)
            outcomes = [one for one in outcomes if one is not None]
            failures += count - len(outcomes)
            results[name] = {"studies": len(outcomes)} | averages(outcomes)
            show(name, results[name], np.median(seconds))
            if options.json:
                options.json.write_text(json.dumps(results, indent=1))
            if options.markdown:
                options.markdown.write_text(markdown(results), "utf-8")
    sys.exit(f"{failures} studies failed, and are not counted above." if failures else 0)


if __name__ == "__main__":
    main()
