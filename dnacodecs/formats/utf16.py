"""UTF-16 text is parsed and stored as UTF-8, and turned back as the last step."""

from __future__ import annotations

import codecs
from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.container.block import (
    BYTES,
    MIXED_ENCODINGS,
    UTF16_BE,
    UTF16_LE,
    Block,
    BlockText,
    digest,
)
from dnacodecs.errors import CorruptError
from dnacodecs.formats.sniff import sniff
from dnacodecs.kernels import I32, U8

if TYPE_CHECKING:
    from dnacodecs.formats.parser import Parser

NAMES = {BYTES: "utf-8", UTF16_LE: "utf-16-le", UTF16_BE: "utf-16-be"}
_DECODERS = {UTF16_LE: codecs.utf_16_le_decode, UTF16_BE: codecs.utf_16_be_decode}
#: Half a surrogate pair is not text, but it has to come back.
_LOSSLESS = "surrogatepass"


def likely_encoding(front: bytes) -> int:
    """By a byte-order mark, or else by the zeros of a first character that is ASCII."""
    if front.startswith(codecs.BOM_UTF16_LE) or (front[1:2] == b"\0" and front[0]):
        return UTF16_LE
    if front.startswith(codecs.BOM_UTF16_BE) or (front[:1] == b"\0" and any(front[1:2])):
        return UTF16_BE
    return BYTES


def encoding_of(front: U8) -> int:
    """`BYTES`, unless the text is FASTA or FASTQ in UTF-16."""
    if (encoding := likely_encoding(front[:2].tobytes())) == BYTES:
        return BYTES
    sample = front.tobytes()
    is_marked = sample.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # With no mark, a single zero is more likely to be damage.
    if not (is_marked or 3 * sample.count(0) > len(sample)):
        return BYTES
    text = narrowed(sample, encoding)[0]
    return encoding if text and sniff(text).format.header_mark else BYTES


def narrowed(text: bytes, encoding: int) -> tuple[bytes, bytes]:
    """The whole characters of a text in UTF-8, and the bytes that are left over."""
    characters, used = _DECODERS[encoding](text, _LOSSLESS, False)
    return characters.encode("utf-8", _LOSSLESS), text[used:]


def widened(text: U8, encoding: int) -> U8:
    """The original bytes of a block's parsed text."""
    if encoding == BYTES:
        return text
    try:
        characters = str(text.data, "utf-8", _LOSSLESS)
    except UnicodeDecodeError:
        raise CorruptError("its text is not the UTF-8 that it declares") from None
    return np.frombuffer(characters.encode(NAMES[encoding], _LOSSLESS), np.uint8)


def parsed_form(original: U8, encoding: int) -> U8:
    """The reverse of `widened`."""
    if encoding == BYTES:
        return original
    return np.frombuffer(narrowed(original.tobytes(), encoding)[0], np.uint8)


def as_original(block: Block, parsed: BlockText, parser: Parser | None) -> Block:
    """A block that was split as 8-bit text, with the size, hash and places of the original."""
    if parsed.encoding == BYTES:
        return block
    text, problem, at = parsed.buffer[: parsed.size], block.problem, block.problem_at
    if parser and not problem and block.format.has_sequences:
        problem, at = _find_other_encoding(parsed, parser)
    original = widened(text, parsed.encoding)
    return block._replace(
        size=len(original),
        digest=digest(original),
        problem=problem,
        problem_at=original_offsets(text, np.array([at], np.int32)).item() if problem else 0,
        encoding=parsed.encoding,
        narrow_size=parsed.size,
    )


def _find_other_encoding(parsed: BlockText, parser: Parser) -> tuple[int, int]:
    """Bytes that were added to a UTF-16 file read as one long line of Chinese."""
    from dnacodecs.formats.parse import written
    from dnacodecs.formats.records import find_starts

    layout, names, letters = map(written, (parser.layout, parser.names, parser.residues))
    starts = find_starts(layout, names, parser.records, len(letters), parsed.size)
    first = starts.residues.item(0) if parser.records else len(letters)
    foreign = letters[first if parsed.title_size else 0 :]
    if not len(foreign := foreign[foreign > 127][:3]):
        return 0, 0
    return MIXED_ENCODINGS, max(parsed.buffer[: parsed.size].tobytes().find(foreign.tobytes()), 0)


def original_offsets(text: U8, offsets: I32) -> I32:
    """Where these places of a UTF-8 text lie in its UTF-16."""
    continuations = np.flatnonzero(text & 0xC0 == 0x80)
    pairs = np.flatnonzero(text >= 0xF0)
    units = offsets - np.searchsorted(continuations, offsets) + np.searchsorted(pairs, offsets)
    return (2 * units).astype(np.int32)
