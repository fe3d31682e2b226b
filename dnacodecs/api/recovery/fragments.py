"""Sorts recovered text into whole records and fragments, so that no record is joined over a gap."""

from __future__ import annotations

import os
import shutil
from typing import IO

from dnacodecs.api.recovery.blocks import Loss, Saved
from dnacodecs.kernels import U8


class Sorter:
    """Text goes to the file of whole records. At a gap, the unfinished one is taken out again."""

    def __init__(self, folder: str, extension: str) -> None:
        self._folder, self._intact_name = folder, "intact" + extension
        self._intact = open(os.path.join(folder, self._intact_name), "xb+")  # noqa: SIM115
        #: How much of that file is known to be whole records.
        self._whole = 0
        self._fragment: IO[bytes] | None = None
        self._fragments = 0
        self._is_after_gap = self._is_in_line = self._is_at_member_end = False
        #: The offset in the original, until a gap of unknown size.
        self._position: int | None = 0
        self._loss: Loss | None = None
        self._report: list[str] = []
        self._has_skipped = False
        self.is_complete = True

    def add(self, block: Saved) -> None:
        self._report_loss()
        text, start = block.text, 0
        if self._is_after_gap:
            start = len(text) if block.first_start is None else block.first_start
            self._add_to_fragment(text[:start])
        if block.first_start is not None:
            self._end_fragment("the end of a record whose header is lost")
            self._whole = self._intact.tell() + block.last_start - start
            self._is_after_gap = False
        self._intact.write(text[start:].data)
        self._is_in_line, self._is_at_member_end = text.item(-1) not in b"\r\n", False
        self._advance(len(text) - start)

    def skip(self, size: int) -> None:
        """Pass over whole files of a collection. The file before them has ended."""
        self._report_loss()
        self._end_fragment("the end of a record whose header is lost")
        self.end_member()
        self._take_out_unfinished()
        self._is_after_gap, self._has_skipped = False, True
        self._advance(size)

    def end_member(self) -> None:
        """A member was an archive once, so its last record is whole if another can follow it."""
        self._is_at_member_end = not self._is_in_line

    def lose(self, loss: Loss) -> None:
        self._end_fragment("text between two gaps, with no header")
        self._take_out_unfinished()
        if before := self._loss:
            size = None if before.size is None or loss.size is None else before.size + loss.size
            loss = Loss(before.cause, size, before.records + loss.records)
        self._loss, self._is_after_gap, self.is_complete = loss, True, False

    def note(self, line: str) -> None:
        self._report_loss()
        self._report.append(line)

    def finish(self) -> list[str]:
        """The report."""
        self._end_fragment("text after a gap, with no header")
        self._report_loss()
        content = "nothing was lost" if self.is_complete else "the records that no gap touches"
        if self._has_skipped and not self._intact.tell():
            self._intact.close()
            os.remove(self._intact.name)
            return self._report
        content += ", beyond the whole files" * self._has_skipped
        return [*self._report, f"{self._intact_name}: {self._intact.tell():,} bytes: {content}"]

    def whole_text(self) -> str | None:
        """Its path, if nothing was lost."""
        if not self.is_complete or self._has_skipped:
            return None
        self._intact.flush()
        return self._intact.name

    def close(self) -> None:
        try:
            if self._fragment:
                self._fragment.close()
        finally:
            self._intact.close()

    def _advance(self, size: int | None) -> None:
        self._position = None if self._position is None or size is None else self._position + size

    def _extent(self, size: int, behind: int) -> str:
        if self._position is None:
            return f"{size:,} bytes"
        return f"{size:,} bytes, from offset {self._position - behind:,} of the original"

    def _open_fragment(self) -> IO[bytes]:
        if self._fragment is None:
            self._fragments += 1
            path = os.path.join(self._folder, f"fragment-{self._fragments:03}")
            self._fragment = open(path, "xb")  # noqa: SIM115
        return self._fragment

    def _add_to_fragment(self, text: U8) -> None:
        if len(text):
            self._open_fragment().write(text.data)
            self._advance(len(text))

    def _end_fragment(self, content: str) -> None:
        if self._fragment:
            size, name = self._fragment.tell(), os.path.basename(self._fragment.name)
            self._report.append(f"{name}: {self._extent(size, size)}: {content}")
            self._fragment.close()
            self._fragment = None

    def _take_out_unfinished(self) -> None:
        if self._is_at_member_end:
            self._whole = self._intact.tell()
        if self._intact.tell() > self._whole:
            self._intact.seek(self._whole)
            words = self._intact.readline(80).split()
            self._intact.seek(self._whole)
            shutil.copyfileobj(self._intact, self._open_fragment())
            self._intact.seek(self._whole)
            self._intact.truncate()
            is_record = words and words[0].startswith((b">", b"@"))
            name = f"record {words[0][1:].decode(errors='replace')!r}" if is_record else "text"
            self._end_fragment(f"{name}, up to a gap")

    def _report_loss(self) -> None:
        if loss := self._loss:
            extent = "an unknown amount" if loss.size is None else self._extent(loss.size, 0)
            least = "at least " * (loss.size is None)
            records = f", with {least}{loss.records:,} header(s)" if loss.records else ""
            self._report.append(f"LOST: {extent}{records}: {loss.cause}")
            self._advance(loss.size)
            self._loss = None
