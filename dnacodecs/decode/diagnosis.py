"""Whether an archive has records to offer and, if it has none, why and where."""

from __future__ import annotations

import contextlib
import re
from bisect import bisect_right
from itertools import pairwise

import numpy as np

from dnacodecs.container import block as kinds
from dnacodecs.container.block import FASTA, IN_SEQUENCE, Block, Format, largest_block
from dnacodecs.decode.store import Store
from dnacodecs.errors import CorruptError, NoRecordsError
from dnacodecs.formats import utf16
from dnacodecs.formats.filler import INDENT
from dnacodecs.formats.sniff import LOST_HEADER, follows_on, sequence_in_title

_PROBLEMS = {
    kinds.STRAY_MARK: "there is a '>' inside a sequence line (files joined with no newline?)",
    kinds.NUL_BYTE: "there is a NUL byte inside a sequence",
    kinds.BAD_READ: "a FASTQ record is cut off or malformed",
    kinds.MIXED_ENCODINGS: "UTF-16 meets other text (files of two encodings joined?)",
}
_OTHER_FORMATS = {
    rb"\xff\xfe|\xfe\xff|[>@]\0|\0[>@]": "some other text in UTF-16 or UTF-32",
    rb"LOCUS ": "GenBank that was stored as plain text (dnz repack gives it records)",
    rb"ID   ": "Swiss-Prot, or EMBL that was stored as plain text",
    rb"@(HD|SQ|RG|PG|CO)\t": "SAM",
}
#: Lines are counted up to here, since that means decoding all that comes before.
_MOST_COUNTED = 1 << 26
_LONGEST_INDENT, _LONGEST_TITLE, _LONGEST_CHARACTER = 1 << 10, 1 << 16, 4


def check_records(store: Store) -> Format:
    """The archive's format, if it has records. Any other raises `NoRecordsError`."""
    if store.problem:
        raise NoRecordsError(f"the collection has no records as a whole, since {store.problem}")
    blocks = store.blocks
    for number, block in enumerate(blocks):
        start = store.text_starts[number]
        if not block.format.has_records:
            raise _refusal(store, start, _describe(store.text(start, start + 16)))
        if block.format != blocks[0].format:
            raise _refusal(store, start, _joined(blocks[0].format, block.format))
        if block.problem:
            raise _refusal(store, start + block.problem_at, _problem_of(block))
    for number, (before, block) in enumerate(pairwise(blocks), 1):
        if block.entry != before.exit and not block.format.is_annotated:
            _check_joint(store, number)
    if store.residue_starts[-1] and not any(block.records for block in blocks):
        raise _refusal(store, 0, "the sequence has no header line starting with '>'")
    format = blocks[0].format if blocks else FASTA
    if format is kinds.GFF and not any(block.records for block in blocks):
        raise _refusal(store, 0, "the content is GFF3 with no ##FASTA section")
    with contextlib.suppress(CorruptError):  # The damage may lie outside the records that are read.
        if blocks and format.has_sequences:
            _check_title(store)
        check_files_apart(store, is_strict=False)
    return format


def _joined(*formats: Format) -> str:
    one, other = (format.name for format in sorted(formats, key=lambda format: format.code))
    return f"{one} and {other} archives were joined"


def _check_title(store: Store) -> None:
    if not _starts_record(store, 0, 0):
        at = sequence_in_title(_narrow_text(store, 0, _LONGEST_TITLE))
        if at is not None:
            raise _refusal(store, at * (2 if store.blocks[0].encoding else 1), LOST_HEADER)


def check_files_apart(store: Store, is_strict: bool) -> None:
    """Raise if a collection's files, joined, would let one add to the last record of another.

    A strict parser overlooks only blank lines between them.
    """
    for start, name in store.files()[1:]:
        number = bisect_right(store.text_starts, start) - 1
        offset = start - store.text_starts[number]
        block, before = store.blocks[number], store.blocks[number - (not offset)]
        is_clean = bool(offset) or (before.exit, before.format) == (kinds.LINE_START, block.format)
        is_first_read = block.format.has_reads and not offset
        if is_clean and (is_first_read or _starts_record(store, number, offset)):
            continue
        is_ended, first = store.text(start - 1, start) in b"\r\n", store.text(start, start + 1)
        if not offset and before.encoding:
            is_ended = before.exit == kinds.LINE_START
        mark = before.format.header_mark
        if not is_ended and first not in b"\r\n":
            problem = "that one does not end its last line"
        elif mark not in (b"", first) and not follows_on(
            _narrow_text(store, start, _LONGEST_TITLE), mark, is_strict
        ):
            problem = "it does not start with a header line"
        else:
            continue
        raise NoRecordsError(
            f"the collection cannot be read as one file, since {name!r} would run into the file "
            f"before it ({problem}): read its files by name"
        )


def _starts_record(store: Store, number: int, offset: int) -> bool:
    """It decodes no bases, so it needs no reference."""
    block = store.blocks[number]
    if not block.records or block.problem or (offset and block.encoding):
        return False
    starts = store.record_starts(number).text
    return offset in starts[np.searchsorted(starts, offset) :][:1]


def _narrow_text(store: Store, start: int, size: int) -> bytes:
    encoding = store.blocks[bisect_right(store.text_starts, start) - 1].encoding
    text = store.text(start, start + size)
    return utf16.narrowed(text, encoding)[0] if encoding else text


def _problem_of(block: Block) -> str:
    largest = largest_block(block.encoding)
    # Only a record that has not ended fills a block, but for the start of a character.
    if block.problem == kinds.BAD_READ and block.parsed_size > largest - _LONGEST_CHARACTER:
        return f"a FASTQ record is longer than the limit of {largest >> 20} MiB"
    return _PROBLEMS[block.problem]


def _describe(front: bytes) -> str:
    for pattern, name in _OTHER_FORMATS.items():
        if re.match(pattern, front):
            return f"the content is not FASTA or FASTQ but {name}"
    return "the content is not FASTA or FASTQ: no header line starts with '>' or '@'"


def _check_joint(store: Store, number: int) -> None:
    """A member that was added in the middle of a line was parsed as if it started one."""
    start, before = store.text_starts[number], store.blocks[number - 1]
    front = _narrow_text(store, start, _LONGEST_INDENT)
    goes_on = before.format.has_sequences and before.exit == IN_SEQUENCE
    goes_on = goes_on and not re.match(INDENT + b"[>;#]", front)
    if not goes_on and not front.startswith((b"\r", b"\n")):
        raise _refusal(store, start, "archives were joined in the middle of a line")


def _refusal(store: Store, offset: int, reason: str) -> NoRecordsError:
    place = f"byte {offset}"
    if offset <= _MOST_COUNTED:
        text = store.text(0, offset)
        lines = text.count(b"\n") or text.count(b"\r")
        place = f"line {lines + 1} ({place})"
    return NoRecordsError(f"no records can be offered: at {place}, {reason}; the bytes are intact")
