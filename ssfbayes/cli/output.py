"""Files that the commands write."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import ssfbayes as ssf
from ssfbayes.cli.console import print_status, uninterrupted
from ssfbayes.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from ssfbayes.reporting.summary import Summary
    from ssfbayes.reporting.verdict import Verdict

FIT, SUMMARY, REPORT = "fit.nc", "summary.csv", "report.html"
DECODED = "decoded-states.csv"
RESULTS = (FIT, SUMMARY, REPORT, DECODED)
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def check_writable(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Find out before the work, and not after it, whether its results can be kept. Nothing is created."""
    try:
        for path in (folder / name for name in names):
            if path.is_dir():
                raise InputError(f"{path} is a folder. Choose another --out.")
            if path.exists() and not overwrite:
                raise InputError(f"{path} already exists. Choose another --out, or pass --overwrite.")
        nearest = next(p for p in (folder, *folder.absolute().parents) if p.exists() or p.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder. Choose another --out.")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another --out.") from None


def output_file(text: str, overwrite: bool) -> Path:
    path = Path(text).expanduser()
    check_writable(path.parent, [path.name], overwrite)
    return path


def as_text(cell: object) -> object:
    """A name that a spreadsheet would run as a formula gets an apostrophe in front."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write the columns, but not the index."""
    from ssfbayes.storage.writing import replacing

    frame = frame.rename(columns=as_text)
    for name in frame.select_dtypes(["object", "string", "category"]):
        frame[name] = frame[name].astype(object).map(as_text)
    text = frame.to_csv(index=False, lineterminator="\r\n")
    with replacing(path) as file:
        # Excel needs the byte-order mark to read accents, and R prefers a file without one.
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace"))


def table_text(frame: "pd.DataFrame") -> str:
    from ssfbayes.inference.results.fit import rounded

    return frame.to_string(float_format=rounded, na_rep="", index_names=False)


def summary_text(summary: "Summary") -> str:
    from ssfbayes.inference.results.meanings import footnotes, marked

    own, robust = (table_text(marked(one, summary.meanings)) for one in (summary.table, summary.robust))
    notes = footnotes(summary.meanings)
    return "\n".join([own, *notes, "", summary.about_robust, *[robust] * (not summary.robust.empty)])


def save_fit(fit: "ssf.Estimate | ssf.Posterior", folder: Path, animals: bool = False) -> "Summary":
    """Write the fit, before anything else can fail, and then its summary, which is returned."""
    from ssfbayes.inference.results.public import fit_of
    from ssfbayes.reporting.summary import Summary

    with uninterrupted():
        fit.save(folder / FIT)
        for name in (SUMMARY, REPORT, DECODED):  # those of an earlier fit must not pass for this one's
            try:
                (folder / name).unlink(missing_ok=True)
            except OSError as error:
                raise InputError(
                    f"The fit is saved as {folder / FIT}, but {name} there is an earlier fit's and cannot "
                    f"be replaced: {error.strerror}. Is it open in another program?"
                ) from None
        summary = Summary.of(fit_of(fit), animals)
        write_csv(summary.to_frame().rename_axis("parameter").reset_index(), folder / SUMMARY)
    print_status(f"Wrote {folder / FIT} and {folder / SUMMARY}")
    if fit.model.states:
        write_csv(ssf.decode(fit), folder / DECODED)
        print_status(f"Wrote {folder / DECODED}")
    return summary


def stop_if_interrupted(fit: "ssf.Estimate | ssf.Posterior", folder: Path) -> None:
    """Whoever pressed Ctrl-C wants no further work, and a script must not take the fit for a whole one."""
    if any(getattr(message, "code", "") == "stopped-early" for message in fit.warnings):
        print_status(f'The draws so far are saved. For their report, run: ssfbayes report "{folder}"')
        raise KeyboardInterrupt


def write_report(fit: "ssf.Estimate | ssf.Posterior", path: Path, seed: int | None) -> "Verdict":
    from ssfbayes.reporting import page

    print_status("Checking the model and writing the report ...")
    verdict = page.write_page(fit, path, None, seed)
    print_status(f"Wrote {path}")
    return verdict
