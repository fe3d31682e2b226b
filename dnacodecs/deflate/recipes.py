"""One segment's recipe: choosing its preset, writing it, and following it."""

from __future__ import annotations

from binascii import crc32
from dataclasses import dataclass
from typing import Any, NamedTuple

from dnacodecs.deflate.blocks import (
    HEADER_ROW,
    MAX_BLOCKS,
    MAX_MATCH,
    MAX_TEXT,
    WINDOW,
    Blocks,
    rewound,
)
from dnacodecs.deflate.corrections import new_coder
from dnacodecs.deflate.index import new_index
from dnacodecs.deflate.members import MAX_VERBATIM, TRAILER, Parsed, Part
from dnacodecs.deflate.predictor import Predictor
from dnacodecs.deflate.presets import PRESETS
from dnacodecs.deflate.spans import Spans, code_member
from dnacodecs.deflate.tables import code_tables
from dnacodecs.deflate.writer import new_writer, write_member
from dnacodecs.errors import CorruptError
from dnacodecs.kernels import U32
from dnacodecs.kernels.adaptive import Channel, decoder, encoded, encoder
from dnacodecs.kernels.varint import Cursor, varint

_PRESETS = list(PRESETS.values())
_HAS_BLOCKS, _BEGINS, _IS_SIZED, _SAME_VERBATIM, _SAME_SIZE = 1, 2, 4, 8, 16
_UNLIMITED = 1 << 62
#: The right preset spends at most about this: so many bytes, and one for so much text.
_EXACT_BYTES, _EXACT_TEXT = 32, 10_000
#: When none is exact, the better ones run again with so many times the budget. A lead of a few
#: tokens says little, since they may all lie in one run of N.
_SECOND_ROUND, _UNTELLING = 8, 2000
#: A preset that is not exact is kept until it spends so many times what it won with.
_LEEWAY = 1.5


class Choice(NamedTuple):
    """A preset's number, and what it may spend on each byte of text, if it is not exact."""

    preset: int
    rate: float = 0


@dataclass
class Recipe:
    preset: int
    lead: int
    parts: list[Part]
    coded: Any

    @property
    def text_size(self) -> int:
        return sum(part.text_size for part in self.parts)

    @property
    def needs_earlier(self) -> bool:
        """Whether it depends on the tokens of the segment before, and not only on its text."""
        preset = _PRESETS[self.preset]
        continues = any(part.has_blocks and not part.begins for part in self.parts[:1])
        return continues and preset.indexed < MAX_MATCH and not preset.refills

    def pack(self) -> bytes:
        fields, last = [bytes([self.preset, self.lead]), varint(len(self.parts))], Part(b"")
        for part in self.parts:
            same_verbatim, same_size = (
                part.verbatim == last.verbatim,
                part.text_size == last.text_size,
            )
            bits = part.has_blocks, part.begins, part.is_sized, same_verbatim, same_size
            fields.append(bytes([sum(bit << place for place, bit in enumerate(bits))]))
            fields += [] if same_verbatim else [varint(len(part.verbatim)), part.verbatim]
            fields += [] if same_size else [varint(part.text_size)]
            last = part
        return b"".join([*fields, self.coded])


def unpack(data: Any) -> Recipe:
    cursor = Cursor(data, "a gzip recipe")
    preset, lead, count = cursor.byte(), cursor.byte(), cursor.varint()
    if preset >= len(_PRESETS) or lead == 0 or count > MAX_BLOCKS + 1:
        raise cursor.error("has an impossible header")
    parts: list[Part] = []
    verbatim, size = b"", 0
    for _ in range(count):
        flags = cursor.byte()
        verbatim = verbatim if flags & _SAME_VERBATIM else bytes(cursor.take(cursor.varint()))
        size = size if flags & _SAME_SIZE else cursor.varint()
        has_blocks, begins, is_sized = (
            bool(flags & bit) for bit in (_HAS_BLOCKS, _BEGINS, _IS_SIZED)
        )
        is_possible = (begins or not parts) if has_blocks else not (size or begins or is_sized)
        if flags >= 2 * _SAME_SIZE or not is_possible:
            raise cursor.error("has an impossible part")
        parts.append(Part(verbatim, has_blocks, begins, size, is_sized))
    recipe = Recipe(preset, lead, parts, cursor.rest())
    if recipe.text_size > MAX_TEXT or sum(len(part.verbatim) for part in parts) > MAX_VERBATIM:
        raise cursor.error("asks for more than a segment holds")
    return recipe


class _Pass:
    """Codes a segment's blocks and tokens under one preset, in either direction."""

    def __init__(
        self, recipe: Recipe, blocks: Blocks, earlier: U32, channel: Channel, budget: int
    ) -> None:
        self.recipe, self.blocks, self.coder = recipe, rewound(blocks), new_coder(channel)
        index = new_index(_PRESETS[recipe.preset], blocks.text)
        spans = Spans(Predictor(index, self.coder), self.blocks, budget)
        earlier = earlier if recipe.needs_earlier else earlier[:0]
        self.is_complete = all(
            code_member(spans, part.text_size, part.begins, earlier[:0] if at else earlier)
            for at, part in enumerate(recipe.parts)
            if part.has_blocks
        )


def _attempt(parsed: Parsed, preset: int, budget: int) -> _Pass:
    # At four bytes each, that is thrice what random tokens and headers take.
    room = 4 * parsed.blocks.token + HEADER_ROW * parsed.blocks.block
    recipe = Recipe(preset, parsed.lead, parsed.parts, b"")
    return _Pass(recipe, parsed.blocks, parsed.earlier, encoder(room), budget)


def _race(parsed: Parsed, budget: int) -> _Pass:
    """The first preset that keeps within a small budget, else the one that gets farthest on it."""
    presets = list(range(len(_PRESETS)))
    for allowed in budget, _SECOND_ROUND * budget:
        reached = {}
        for preset in presets:
            if (attempt := _attempt(parsed, preset, allowed)).is_complete:
                return attempt
            reached[preset] = attempt.blocks.token
        least = max(reached.values()) / 2 - _UNTELLING
        presets = [preset for preset in presets if reached[preset] >= least]
        presets.sort(key=reached.__getitem__, reverse=True)
    return _attempt(parsed, presets[0], _UNLIMITED)


def write_recipe(parsed: Parsed, hint: Choice) -> tuple[bytes, Choice | None]:
    """A segment's recipe, and a new hint if this one did not serve."""
    size, choice = parsed.blocks.position - WINDOW, None
    budget = _EXACT_BYTES + size // _EXACT_TEXT + parsed.blocks.block // 2
    best = _attempt(parsed, hint.preset, budget + int(hint.rate * size))
    if not best.is_complete:
        best = _race(parsed, budget)
        spent = best.coder.channel.coder.position
        choice = Choice(best.recipe.preset, _LEEWAY * spent / max(size, 1) if spent > budget else 0)
    if not best.is_complete or not code_tables(best.coder, best.blocks):
        raise AssertionError("a parsed gzip segment could not be coded")
    best.recipe.coded = encoded(best.coder.channel)
    return best.recipe.pack(), choice


def follow_recipe(recipe: Recipe, blocks: Blocks, earlier: U32) -> tuple[bytes, U32]:
    """A segment's bytes and its last tokens, given blocks that hold only its text."""
    read = _Pass(recipe, blocks, earlier, decoder(recipe.coded), len(recipe.coded) + 3)
    if not read.is_complete or not code_tables(read.coder, read.blocks):
        raise CorruptError("a gzip recipe is damaged, or is not of this text")
    writer, written = new_writer(read.blocks, recipe.lead), rewound(blocks)
    output: list[Any] = []
    position = WINDOW
    for part in recipe.parts:
        start, text = writer.size, blocks.text[position : position + part.text_size]
        position += part.text_size
        ends = part.has_blocks and write_member(writer, written)
        trailer = TRAILER.pack(crc32(text.data), len(text)) if ends and part.begins else b""
        stated = len(part.verbatim) + 1 + writer.size - start + len(trailer)
        size = (stated & 0xFFFF).to_bytes(2, "little") if part.is_sized else b""
        output += part.verbatim, size, writer.data[start : writer.size].data, trailer
    return b"".join(output), blocks.tokens[: written.token][-WINDOW:].copy()
