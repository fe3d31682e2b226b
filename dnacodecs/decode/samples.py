"""`sample#contig`: a record's name across the files of a collection."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from dnacodecs.errors import NoRecordsError, OptionError, UnsupportedError

if TYPE_CHECKING:
    from dnacodecs.decode.store import Store
    from dnacodecs.threads.run import Run

MARK = "#"
#: A file's claim to its sample's name, by what it holds.
NO_RECORDS, ANNOTATED, SEQUENCES = range(3)
_PLUS_LINE = re.compile(rb"\n\+[^\r\n]*")


class Samples:
    """A file's sample is its name less its suffix. The whole name serves too."""

    def __init__(self, names: Iterable[str], rank: Callable[[str], int]) -> None:
        self._files: dict[str, list[str]] = {}
        self._rank = rank
        for name in names:
            for sample in dict.fromkeys(_spellings(name)):
                self._files.setdefault(sample, []).append(name)

    def of(self, name: str) -> str:
        """The suffix stays where x.fna has x.faa beside it, and x.gff has either."""
        short, whole = _spellings(name)
        others = (other for other in self._files[short] if other != name)
        return whole if any(self._rank(other) >= self._rank(name) for other in others) else short

    def holder(self, label: str, holds: Callable[[str, str], bool]) -> tuple[str, str] | None:
        """The file that a label means, and the label's front. Either part may have a # in it.

        `holds` takes a file and such a front, and tells whether the file has the rest.
        """
        found = [
            (name, label[: mark.end()])
            for mark in re.finditer(MARK, label)
            for name in self._files.get(label[: mark.start()], ())
            if self._rank(name) and holds(name, label[: mark.end()])
        ]
        best = max((self._rank(name) for name, _ in found), default=NO_RECORDS)
        found = [one for one in found if self._rank(one[0]) == best]
        if found[1:]:
            (one, front), (other, _) = found[:2]
            raise OptionError(
                f"{label!r} is in both {one!r} and {other!r}: give the file's whole name, as in "
                f"{_spellings(one)[1]}{MARK}{label.removeprefix(front)}"
            )
        return found[0] if found else None


def _spellings(name: str) -> tuple[str, str]:
    """White space would end a record's name, so it is written as in a URL."""
    whole = re.sub(r"\s", lambda space: "%" + space[0].encode().hex("%").upper(), name)
    return posixpath.splitext(whole)[0], whole


def rank_of(store: Store) -> int:
    from dnacodecs.decode.diagnosis import check_records

    try:
        format = check_records(store)
    except NoRecordsError:
        return NO_RECORDS
    return NO_RECORDS if not store.size else ANNOTATED if format.is_annotated else SEQUENCES


def labelled(files: Iterable[tuple[str, Store]], run: Run) -> Iterator[bytes]:
    """The FASTA or FASTQ of these samples, with the sample before each record's name."""

    def blocks() -> Iterator[tuple[Any, ...]]:
        for sample, store in files:
            front = (sample + MARK).encode("utf-8", "surrogateescape")
            if any(block.encoding for block in store.blocks):
                raise UnsupportedError(f"{sample}: text in UTF-16 cannot be labelled")
            for number, block in enumerate(store.blocks):
                starts = (store.record_starts(number).text + 1).tolist() if block.records else []
                is_last = number == len(store.blocks) - 1
                yield store.text_task(number), starts, front, block, is_last
                run.report(block.size)

    def label(work: tuple[Any, ...]) -> bytes:
        decode, starts, front, block, is_last = work
        text = decode().tobytes()
        first, *records = (text[a:b] for a, b in pairwise([0, *starts, len(text)]))
        if block.format.has_reads:  # A name that is repeated after the + would no longer match.
            records = [_PLUS_LINE.sub(b"\n+", record, 1) for record in records]
        text = front.join([first, *(record.lstrip(b" \t") for record in records)])
        return text + b"\n" if is_last and not text.endswith(b"\n") else text

    return run.queue().map(label, blocks())
