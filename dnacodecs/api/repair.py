"""`verify` and `repair`: whether an archive is as it was written, and making it so again."""

from __future__ import annotations

import contextlib
import os
from collections import deque
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from dnacodecs.api.guard import Guard
from dnacodecs.api.whole import decompress_file
from dnacodecs.container.chunks import is_foreign
from dnacodecs.container.members import is_unreadable
from dnacodecs.container.repair import Repair
from dnacodecs.decode.contents import Contents, is_collection
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.errors import CorruptError, DnzError, OptionError
from dnacodecs.files import paths, system
from dnacodecs.files.inputs import is_seekable, open_source
from dnacodecs.files.notices import MENDED, Remark, listening, remark
from dnacodecs.files.outputs import open_output
from dnacodecs.files.paths import Place
from dnacodecs.files.sources import Source
from dnacodecs.threads.queue import OrderedQueue
from dnacodecs.threads.run import Progress, Run

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from dnacodecs.container.mending import Mender

_SYNC_STEP = 1 << 26
_MOST_NAMED = 3


def verify(
    archive: Place,
    threads: int | None = None,
    *,
    exact: bool = False,
    max_size: int | None = None,
    memory: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
    reference: Place | None = None,
) -> dict[str, Any]:
    """Check every byte of an archive, its parity and its text, and give a report (docs/safety.md).

    Any damage, even if it can be mended, raises a `CorruptError`, whose `report` is that report.
    The other arguments are those of `decompress_file`.
    """
    holder = paths.split_inside(archive)[0]
    path = paths.path_of(holder)
    is_url = paths.is_url(path or "")
    is_pipe = not (is_url or paths.regular_status(path)) if path else not is_seekable(holder)
    start = None if path or is_pipe else holder.tell()  # type: ignore[union-attr]
    report: dict[str, Any] = {"sound": True, "mendable": None, "parity": None, "damage": []}
    report |= {"touched_files": [], "lost_files": [], "problem": None}
    remarks, failure = list[tuple[Remark, str]](), None
    try:
        with listening(lambda *said: remarks.append(said)):
            decompress_file(
                *(archive, os.devnull, threads),
                exact=exact,
                max_size=max_size,
                memory=memory,
                executor=executor,
                progress=progress,
                storage_options=storage_options,
                reference=reference,
            )
            if path and is_collection(path):
                with contextlib.closing(open_source(path)) as source:
                    Contents(source, 1)  # This checks that the names fit the text.
    except (CorruptError, OSError) as error:
        if not (isinstance(error, CorruptError) or is_unreadable(error)):
            raise
        failure = error
    for kind, message in remarks:
        if message.endswith(MENDED):
            report |= {"sound": False, "mendable": True}
        else:
            remark(kind, message)
    if failure:
        report |= {"sound": False, "mendable": None if is_pipe else False, "problem": str(failure)}
    if not (is_pipe or (failure and is_foreign(failure))):
        if start is not None:
            holder.seek(start)  # type: ignore[union-attr]
        with contextlib.closing(open_source(holder, storage_options)) as source:
            mender = _check_bytes(source, report, is_thorough=not is_url and holder == archive)
            if not report["sound"]:
                with Run(threads, memory) as run:
                    search = ReferenceSearch(holder, reference, storage_options, run.threads)
                    _check_files(mender, report, run, search, max_size)
    if report["sound"]:
        return report
    damaged = CorruptError(_verdict(report))
    damaged.report = report
    raise damaged from failure


def _check_bytes(source: Source, report: dict[str, Any], is_thorough: bool) -> Mender:
    """Only computing the parity again shows that it fits its member."""
    repairing = Repair([source])
    shares = [extent.parity.share for extent in repairing.mender.model.extents if extent.parity]
    report["parity"] = min(shares) / 100 if shares else 0
    if not report["sound"] or (shares and is_thorough):
        try:
            repairing.run(lambda data: None, repairing.mender.read_at)
        except DnzError as error:
            report |= {
                "sound": False,
                "mendable": False,
                "problem": report["problem"] or str(error),
            }
        else:
            if repairing.damage:
                report |= {"sound": False, "mendable": True}
        report["damage"] = [list(span) for span in repairing.damage]
    return repairing.mender


def _check_files(
    mender: Mender, report: dict[str, Any], run: Run, search: ReferenceSearch, cap: int | None
) -> None:
    from dnacodecs.api.recovery.files import whole_files

    as_it_is = whole_files(mender.model, run, search, cap)
    mended = as_it_is
    if mender.has_parity:
        mended = whole_files(mender, run, search, cap, is_whole=report["mendable"])
    report["touched_files"] = [name for name in mended | as_it_is if not as_it_is.get(name)]
    if not report["mendable"]:
        report["lost_files"] = [n for n in report["touched_files"] if not mended.get(n)]


def _verdict(report: dict[str, Any]) -> str:
    def listed(names: list[str]) -> str:
        more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
        return ", ".join(map(repr, names[:_MOST_NAMED])) + more

    parts = [report["problem"]] if report["problem"] else []
    if not parts:
        (start, stop), *more = report["damage"] or [(None, None)]
        places = "" if start is None else f" in bytes {start}-{stop}"
        parts.append(f"it is damaged{places}" + f" and {len(more):,} more places" * bool(more))
    if report["touched_files"]:
        parts.append(f"this touches {listed(report['touched_files'])}")
    if report["mendable"]:
        parts.append("it can be mended: run dnz repair")
    elif report["touched_files"] or report["parity"]:
        if report["lost_files"] != report["touched_files"]:
            parts.append(f"its parity leaves {listed(report['lost_files']) or 'no file'} lost")
        parts.append("it cannot be mended without another copy: see dnz repair and dnz recover")
    return "; ".join(parts)


class _Sound(Exception):
    """There is nothing to replace."""


def repair(
    archive: Place,
    copies: Place | Iterable[Place] = (),
    dst: Place | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> list[tuple[int, int]]:
    """Give back the very bytes that were written, or raise `CorruptError` and change nothing.

    It returns the ranges of bytes that were mended: none, if the archive was sound.

    Args:
        copies: Other copies of the archive, which may be damaged in other places.
        dst: Where to write. By default the archive is replaced, if it is damaged.
        overwrite: Whether `dst` may be replaced.
        progress: Called with each further number of bytes of the archive that are done.
    """
    is_one = isinstance(copies, str | bytes | os.PathLike) or hasattr(copies, "read")
    places: list[Any] = [archive, *([copies] if is_one else copies)]  # type: ignore[misc]
    if any(paths.split_inside(place)[1] is not None for place in places):
        raise OptionError("a collection is repaired as a whole: name it, and not a file in it")
    path = paths.path_of(archive)
    if dst is None and path is None:
        raise OptionError("a file object is not repaired in place: give dst")
    with contextlib.ExitStack() as files:
        before = _identity(archive)
        sources = [
            files.enter_context(contextlib.closing(open_source(place, storage_options)))
            for place in places
        ]
        repairing = Repair(sources)
        if dst is None:
            output = open_output(archive, True, storage_options, like=archive)
        else:
            guard = Guard(places, None, storage_options)
            output = guard.open(dst, overwrite, like=archive, replace_link=True)

        run = Run(2)
        syncs, unsynced = OrderedQueue[None](run.submit, 2), 0

        def write(data: Any) -> None:
            nonlocal unsynced
            output.write(data)
            unsynced += len(data)
            # Waiting for the disk takes as long as the repair, so the two go on side by side.
            if unsynced > _SYNC_STEP and repairing.damage and output.staged_path():
                deque(syncs.add(system.sync, output.file.fileno()), 0)
                unsynced = 0
            if progress:
                progress(len(data))

        with contextlib.suppress(_Sound), output, run:
            try:
                repairing.run(write, output.rereader())
                deque(syncs.drain(), 0)
            except CorruptError as error:
                raise error if is_foreign(error) else _refusal(error, repairing, places) from None
            files.close()  # Windows replaces no open file.
            if dst is None and not repairing.damage:
                raise _Sound
            if dst is None and _identity(archive) != before:
                raise DnzError("the archive was changed meanwhile, so it was left alone: try again")
    return repairing.damage


def _identity(place: Place) -> tuple[int, ...] | None:
    status = paths.regular_status(place) if paths.path_of(place) else None
    return status and (status.st_ino, status.st_size, status.st_mtime_ns)


def _refusal(error: CorruptError, repairing: Repair, places: list[Any]) -> CorruptError:
    if places[1:]:
        reason = "these copies cannot mend that"
    elif repairing.mender.has_parity:
        reason = "its parity cannot mend that without another copy"
    else:
        reason = "no parity was found, so mending it takes another copy"
    return CorruptError(f"{error}; {reason}. Nothing was changed: dnz recover saves what is intact")
