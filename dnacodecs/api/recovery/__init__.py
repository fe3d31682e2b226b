"""Saves what is intact in a damaged archive, for `dnz recover` (docs/safety.md). Not public."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

from dnacodecs.api.recovery.blocks import Decoder, Loss
from dnacodecs.api.recovery.files import FileSaver, save_original
from dnacodecs.api.recovery.fragments import Sorter
from dnacodecs.container.chunks import Chunk
from dnacodecs.container.file_table import Listed
from dnacodecs.container.members import CutSource
from dnacodecs.container.mending import Mender, aligned
from dnacodecs.container.salvage import Damage, Finding, MemberEnd, scan
from dnacodecs.container.window import Window
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.errors import CorruptError, OptionError
from dnacodecs.files.inputs import open_source
from dnacodecs.files.local import naming_errors
from dnacodecs.files.paths import SUFFIX, bare_name, is_url, split_inside, temporary_beside
from dnacodecs.threads.run import Progress, Run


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
    if split_inside(archive)[1] is not None:
        raise OptionError("a collection is recovered as a whole: name it, and not a file in it")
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
                cut = CutSource(Mender([aligned(source)]))
                search = ReferenceSearch(archive, reference, storage_options, run.threads)
                findings = list(scan(cut))
                if all(isinstance(found, Damage | Chunk) for found in findings):
                    problem = "no part of a .dnz archive was found intact"
                    raise CorruptError(f"nothing can be recovered: {problem}")
                decoder = Decoder(cut, [f for f in findings if isinstance(f, Window)], run, search)
                files = FileSaver(findings, decoder, staging)
                if is_collection := any(isinstance(found, Listed) for found in findings):
                    files.save(progress)
                    files.complete(findings, cut, run)
                _save_records(findings, files.saved_bytes, sorter, decoder, progress)
                report = files.report + sorter.finish()
                text, name = sorter.whole_text(), bare_name(original)
                line = (
                    None
                    if is_collection
                    else save_original(findings, cut, run, text, staging, name)
                )
                report += [line] if line else []
            with open(os.path.join(staging, "report.txt"), "x", errors="replace") as file:
                file.writelines(line + "\n" for line in report)
            os.rename(staging, folder)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return Outcome(folder, report, not any(line.startswith("LOST") for line in report))


def _save_records(
    findings: list[Finding],
    saved_bytes: Mapping[tuple[int, int], int],
    sorter: Sorter,
    decoder: Decoder,
    progress: Progress | None,
) -> None:
    """Of every block but those that are all in whole files already."""
    at = 0
    for found in findings:
        if isinstance(found, MemberEnd):
            sorter.end_member()
        elif isinstance(found, Window):
            for number, listed in enumerate(found.blocks):
                if saved_bytes[at, number] == listed.size:
                    sorter.skip(listed.size)
                    continue
                block = decoder.block(at, number)
                sorter.lose(block) if isinstance(block, Loss) else sorter.add(block)
                if progress:
                    progress(listed.size - saved_bytes[at, number])
            at += 1
        elif isinstance(found, Listed | Chunk):
            continue
        elif found.may_hold_text:
            sorter.lose(Loss(f"{found.cause} (archive bytes {found.start}-{found.stop})"))
        else:
            sorter.note(
                f"{found.cause} (archive bytes {found.start}-{found.stop}), but holds no text"
            )
