"""Writes a block of FASTA or FASTQ again with nothing but its records."""

from __future__ import annotations

import re

import numpy as np

from dnacodecs.container.block import GFF, IN_SEQUENCE, SLACK, BlockText
from dnacodecs.formats import layout as op
from dnacodecs.formats.layout import Instruction, copy_loosely, ends_line, read_instruction
from dnacodecs.formats.parse import parse, written
from dnacodecs.formats.records import name_size
from dnacodecs.formats.sniff import sequence_in_title
from dnacodecs.kernels import U8, Struct, kernel, step
from dnacodecs.kernels.varint import ByteStream, is_exhausted, put_byte

#: From the start of GFF3 to its first header, or else a comment.
_FEATURES = re.compile(rb"(?ms)^(?:\xef\xbb\xbf)?##gff-v.*?(?=^>|\Z)|^#[^\n]*\n?")


class _Rewriter(Struct):
    """The streams are fresh from the parser, so they are sound and have slack."""

    layout: ByteStream
    names: ByteStream
    residues: ByteStream
    qualities: ByteStream
    text: ByteStream
    is_in_title: bool
    #: Whether residues have been written since the last line end.
    is_line_open: bool


class Tidier:
    """Takes the blocks of one text in order."""

    def __init__(self) -> None:
        self._is_in_title, self._is_line_open = True, False

    def tidy(self, block_text: BlockText) -> U8:
        """A block that is tidy already, or is not understood, is left as it is."""
        if block_text.format is GFF:
            return _fasta_of(block_text)
        if not block_text.format.header_mark:
            return block_text.buffer[: block_text.size]
        parser = parse(block_text)
        was_in_title = self._is_in_title and block_text.title_size > 0
        self._is_in_title = was_in_title and not parser.records
        has_lost_header = (
            was_in_title
            and sequence_in_title(block_text.buffer[: block_text.title_size].tobytes()) is not None
        )
        if parser.problem or has_lost_header or not (parser.is_untidy or was_in_title):
            self._is_line_open = block_text.exit == IN_SEQUENCE
            return block_text.buffer[: block_text.size]
        rewriter = _Rewriter(
            layout=ByteStream(written(parser.layout)),
            names=ByteStream(parser.names.data),
            residues=ByteStream(parser.residues.data),
            qualities=ByteStream(parser.qualities.data),
            text=ByteStream(np.empty(block_text.size + 3 * parser.records + SLACK, np.uint8)),
            is_in_title=was_in_title,
            is_line_open=self._is_line_open,
        )
        (_write_fastq if block_text.format.has_reads else _write_fasta)(rewriter)
        self._is_line_open = rewriter.is_line_open
        return written(rewriter.text)


def _fasta_of(block_text: BlockText) -> U8:
    """The lines of GFF3's FASTA sections."""
    text = block_text.buffer[: block_text.size].tobytes()
    lines = _FEATURES.sub(
        b"", text if block_text.entry == IN_SEQUENCE else b"##gff-v" * (text[:1] != b">") + text
    )
    return np.frombuffer(lines, np.uint8)


@step
def _move(text: ByteStream, source: ByteStream, size: int) -> None:
    copy_loosely(text, source.data, source.position, size)
    source.position += size


@step
def _put_name(rewriter: _Rewriter) -> None:
    _move(rewriter.text, rewriter.names, name_size(rewriter.names))
    rewriter.names.position += 1


@step
def _next(rewriter: _Rewriter, now: Instruction) -> bool:
    if is_exhausted(rewriter.layout) or not read_instruction(rewriter.layout, now):
        return False
    rewriter.layout.position += now.width * (now.kind == op.LITERAL)
    return True


@kernel
def _write_fasta(rewriter: _Rewriter) -> None:
    now, text = Instruction(), rewriter.text
    while _next(rewriter, now):
        if now.kind == op.HEADER:
            put_byte(text, op.FASTA_MARK)
        if now.kind == op.HEADER or now.kind == op.HEADER_REST:
            _put_name(rewriter)
            rewriter.is_in_title, rewriter.is_line_open = False, True
        for _ in range(now.count):
            if now.kind <= op.LINES and rewriter.is_in_title:
                rewriter.residues.position += now.width
            elif now.kind <= op.LINES and now.width:
                _move(text, rewriter.residues, now.width)
                rewriter.is_line_open = True
            if rewriter.is_line_open and ends_line(now.separator):
                put_byte(text, op.NEWLINE)
                rewriter.is_line_open = False


@kernel
def _write_fastq(rewriter: _Rewriter) -> None:
    """Each read takes four lines."""
    now, text, length = Instruction(), rewriter.text, 0
    while _next(rewriter, now):
        if now.kind == op.HEADER:
            put_byte(text, op.FASTQ_MARK)
            _put_name(rewriter)
            put_byte(text, op.NEWLINE)
            length = 0
        elif now.kind <= op.LINES:
            length += now.count * now.width
        elif now.kind == op.PLUS or now.kind == op.PLUS_NAME:
            _move(text, rewriter.residues, length)
            for byte in (op.NEWLINE, op.PLUS_MARK, op.NEWLINE):
                put_byte(text, byte)
            _move(text, rewriter.qualities, length)
            put_byte(text, op.NEWLINE)
