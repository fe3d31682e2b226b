"""Codes a member's blocks and their tokens.

A span is the text between two flushes, which no match crosses. Its size is coded before its
blocks, so that the predictor stops where the compressor's input did.
"""

from __future__ import annotations

from dnacodecs.deflate import blocks as b
from dnacodecs.deflate import corrections as c
from dnacodecs.deflate.blocks import WINDOW, Blocks, distance_of, length_of, row_of
from dnacodecs.deflate.corrections import code_bool, code_count, code_near
from dnacodecs.deflate.index import advance, forget, skip
from dnacodecs.deflate.predictor import Predictor, code_token
from dnacodecs.kernels import I32, U32, Struct, kernel, routine, step

#: pigz flushes after so much text, but leaves no empty block where it is at a whole byte anyway.
_PIGZ_SPAN = 1 << 17
#: GNU gzip ends a block early only after a multiple of this many tokens.
_PAGE = 1 << 12


class Spans(Struct):
    predictor: Predictor
    blocks: Blocks
    #: An encoder gives up once it has written more bytes than this.
    budget: int
    #: Where the member's text starts and ends in the segment.
    start: int = 0
    end: int = 0
    refilled: int = 0
    #: What the last span and block were like.
    size: int = _PIGZ_SPAN
    rest: int = _PAGE - 1
    context: int = 0


@step
def _span_stop(spans: Spans) -> int:
    blocks, block = spans.blocks, spans.blocks.block
    while True:
        stop = row_of(blocks, block)[b.TEXT_STOP]
        if stop == spans.end or (stop - spans.start) % _PIGZ_SPAN == 0:
            return stop
        block += 1
        if row_of(blocks, block)[b.TEXT_STOP] == stop:
            return stop


@step
def _is_fresh(blocks: Blocks) -> bool:
    """Whether a span copies nothing from before it."""
    done, token = 0, blocks.token
    while done < WINDOW:
        length = length_of(blocks.tokens[token])
        if length > 1 and distance_of(blocks.tokens[token]) > done:
            return False
        done, token = done + length, token + 1
    return True


@step
def _code_span(spans: Spans) -> bool:
    predictor, coder, position = spans.predictor, spans.predictor.coder, spans.blocks.position
    decoding = coder.channel.decoding
    size = 0 if decoding else _span_stop(spans) - position
    if code_bool(coder, c.SPAN_TO_END, size == spans.end - position):
        size = spans.end - position
    else:
        size = spans.size = code_near(coder, c.SPAN_SIZE, size, spans.size)
    if not 0 < size <= spans.end - position:
        return False
    # Both of these build the index again, so neither may follow every short span.
    if size >= WINDOW and code_bool(coder, c.SPAN_FRESH, not decoding and _is_fresh(spans.blocks)):
        predictor.floor = position
        forget(predictor.index)
    if predictor.index.preset.refills and position - spans.refilled >= WINDOW:
        spans.refilled = position
        for at in range(position - WINDOW, position):
            predictor.index.skipped[at] = 0
        forget(predictor.index)
    predictor.limit, predictor.pending_at = position + size, 0
    return True


@routine
def _code_tokens(spans: Spans, count: int, is_stored: bool) -> bool:
    """So many tokens, or all to the span's end if that comes first."""
    predictor, blocks, index = spans.predictor, spans.blocks, spans.predictor.index
    position, tokens, at = blocks.position, blocks.tokens, blocks.token
    output, limit, stop = predictor.coder.channel.coder, predictor.limit, blocks.token + count
    while at < stop and position < limit:
        if is_stored:
            token = b.LITERAL | blocks.text[position]
        else:
            advance(index, position, predictor.floor, spans.end)
            token = code_token(predictor, position, tokens[at])
            if token == 0 or output.position > spans.budget:
                break
            skip(index, position, length_of(token))
        tokens[at] = token
        position, at = position + length_of(token), at + 1
    blocks.position, blocks.token = position, at
    return at == stop or position == limit


@step
def _code_block(spans: Spans, row: I32) -> bool:
    predictor, coder, blocks = spans.predictor, spans.predictor.coder, spans.blocks
    row[b.FLAGS] = flags = code_near(coder, c.BLOCK_FLAGS + spans.context, row[b.FLAGS], b.DYNAMIC)
    if not 0 <= flags < 2 * b.LAST or flags & b.KIND == b.KIND:
        return False
    is_stored, count = flags & b.KIND == b.STORED, row[b.TOKEN_STOP] - blocks.token
    if is_stored or flags & b.FINAL:
        row[b.PADDING] = code_near(coder, c.BLOCK_PADDING, row[b.PADDING], 0) & 127
    if not code_bool(coder, c.BLOCK_EMPTY + (flags & b.KIND), count == 0):
        if blocks.position == predictor.limit and not _code_span(spans):
            return False
        is_first = spans.context != 1
        if code_bool(coder, c.BLOCK_TO_FLUSH + is_first, row[b.TEXT_STOP] == predictor.limit):
            count = b.MAX_TEXT
        else:
            rest = spans.rest = code_near(coder, c.BLOCK_REST, count % _PAGE, spans.rest)
            count = code_count(coder, c.BLOCK_PAGES, count // _PAGE) * _PAGE + rest
        if not _code_tokens(spans, count, is_stored):
            return False
    row[b.TOKEN_STOP], row[b.TEXT_STOP] = blocks.token, blocks.position
    spans.context = 1 if blocks.position < predictor.limit else flags & b.KIND
    return True


@kernel
def code_member(spans: Spans, size: int, begins: bool, earlier: U32) -> bool:
    """The blocks of so much text. False if they are impossible, or over the budget.

    If the member began in an earlier segment, that one's last tokens say what was hashed.
    """
    predictor, blocks = spans.predictor, spans.blocks
    spans.start = predictor.limit = position = blocks.position
    spans.end, predictor.floor = position + size, position if begins else 0
    forget(predictor.index)
    for at in range(len(earlier) - 1, -1, -1):
        position -= length_of(earlier[at])
        if position < 0:
            break
        skip(predictor.index, position, length_of(earlier[at]))
    while blocks.block < b.MAX_BLOCKS:
        row = row_of(blocks, blocks.block)
        if not _code_block(spans, row):
            return False
        blocks.block += 1
        if row[b.FLAGS] & b.LAST:
            return blocks.position == spans.end
    return False
