"""Saves what is intact in a damaged archive, for `dnz recover` (docs/safety.md). Not public."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

from dnacodecs.access.searching import ReferenceSearch
from dnacodecs.container.salvage import CutSource, Damage, MemberEnd, scan
from dnacodecs.container.window import Window
from dnacodecs.engine.workers import Progress, Run
from dnacodecs.errors import CorruptError, OptionError
from dnacodecs.files.inputs import open_source
from dnacodecs.files.local import naming_errors
from dnacodecs.files.naming import SUFFIX, is_url, temporary_beside
from dnacodecs.tools.recovery.blocks import Decoder, Loss
from dnacodecs.tools.recovery.sorting import Sorter


class Outcome(NamedTuple):
    folder: str
    #: The lines of the folder's report.
    report: list[str]
    is_complete: bool


def recover(
    archive: str,
    folder: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
    reference: str | None = None,
) -> Outcome:
    """Make a folder of whole records, fragments and a report. It appears whole or not at all."""
    original = archive[: -len(SUFFIX)] if archive.lower().endswith(SUFFIX) else archive
    folder = original + ".recovered" if folder is None else folder
    if is_url(folder):
        raise OptionError("what is recovered goes to a local folder: name one")
    if os.path.lexists(folder):
        raise OptionError(f"{folder} already exists: name a new folder")
    staging = temporary_beside(os.path.abspath(folder))
    extension = "" if is_url(archive) else os.path.splitext(original)[1]
    with closing(open_source(archive, storage_options)) as source, naming_errors(folder):
        try:
            os.mkdir(staging, 0o700)  # The archive may be private.
            with closing(Sorter(staging, extension)) as sorter, Run(threads) as run:
                cut = CutSource(source)
                search = ReferenceSearch(archive, reference, storage_options, run.threads)
                _save(cut, sorter, Decoder(cut, run, search), progress)
                report = sorter.finish()
            with open(os.path.join(staging, "report.txt"), "x", errors="replace") as file:
                file.writelines(line + "\n" for line in report)
            os.rename(staging, folder)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return Outcome(folder, report, sorter.is_complete)


def _save(source: CutSource, sorter: Sorter, decoder: Decoder, progress: Progress | None) -> None:
    is_archive = False
    for found in scan(source):
        is_archive = is_archive or not isinstance(found, Damage)
        if isinstance(found, MemberEnd):
            sorter.end_member()
        elif isinstance(found, Window):
            for block in decoder.blocks_of(found):
                sorter.lose(block) if isinstance(block, Loss) else sorter.add(block)
            if progress:
                progress(found.size)
        elif found.may_hold_text:
            sorter.lose(Loss(f"{found.cause} (archive bytes {found.start}-{found.stop})"))
        else:
            sorter.note(
                f"{found.cause} (archive bytes {found.start}-{found.stop}), but holds no text"
            )
    if not is_archive:
        raise CorruptError("nothing can be recovered: no part of a .dnz archive was found intact")
