"""The public names and signatures. After adding one, record it: python -m tests.surface"""

import inspect
import json
from functools import cached_property
from pathlib import Path

import click

import ssfbayes as ssf
from ssfbayes.cli import main

RECORD = Path(__file__).with_name("surface.json")


def public_objects():
    found = {name: getattr(ssf, name) for name in ssf.__all__ if name != "datasets"}
    found |= {f"datasets.{name}": getattr(ssf.datasets, name) for name in ssf.datasets.__all__}
    for name, kind in list(found.items()):
        if inspect.isclass(kind) and not issubclass(kind, Exception):
            for member in dir(kind):
                one = inspect.getattr_static(kind, member)
                if not member.startswith("_") and isinstance(one, property | cached_property):
                    found[f"{name}.{member}"] = property()
                elif not member.startswith("_") and callable(getattr(kind, member)):
                    found[f"{name}.{member}"] = getattr(kind, member)
    return found


def _parameters(one):
    """Results are made by the package, so their constructors are no promise."""
    results = ssf.Estimate, ssf.Posterior, ssf.Strata, ssf.Steps, ssf.Tracks
    if isinstance(one, property) or one in results or (inspect.isclass(one) and issubclass(one, Exception)):
        return []
    marks = {"KEYWORD_ONLY": "*, ", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "*"}
    return [
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(one).parameters.values()
        if p.name != "self"
    ]


def surface():
    found = {name: _parameters(one) for name, one in public_objects().items()}
    for name, command in main.commands.items():
        found[f"ssfbayes {name}"] = [
            f"*, {flag}" if isinstance(p, click.Option) else flag for p in command.params for flag in p.opts
        ]
    return dict(sorted(found.items()))


if __name__ == "__main__":
    lines = [f"  {json.dumps(name)}: {json.dumps(parameters)}" for name, parameters in surface().items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
