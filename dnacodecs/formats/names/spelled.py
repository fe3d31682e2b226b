"""The form of names that is stepped and then spelled (docs/format-mixing.md)."""

from __future__ import annotations

from dnacodecs.formats.names import deltas
from dnacodecs.formats.names.lines import whole_lines
from dnacodecs.formats.names.speller import MARGIN, Speller, new_speller, spell
from dnacodecs.kernels import U8, mixing
from dnacodecs.kernels.adaptive import Channel
from dnacodecs.kernels.varint import Cursor, varint

MAX_SIZE = 1 << 23
_PRIMER = 1 << 14
_SLICE = 1 << 16


def _spell_rest(speller: Speller, channel: Channel) -> bool:
    """A slice at a time, so that a thread that is abandoned ends soon."""
    end = len(speller.text)
    starts = range(speller.at, end, _SLICE)
    return all(spell(speller, channel, min(start + _SLICE, end)) for start in starts)


def _primed(like: U8 | None, columns: int, size: int) -> Speller:
    """Ready for `size` bytes, having learned from the first of the names that they are like."""
    if like is None:
        return new_speller(size)
    primer = deltas.stepped(whole_lines(like, _PRIMER), columns)
    speller = new_speller(len(primer) + size)
    speller.text[MARGIN:][: len(primer)] = primer
    # No byte takes 32 to write, so this cannot run out of room.
    mixing.write(32 * len(primer), lambda channel: spell(speller, channel, MARGIN + len(primer)))
    return speller


def encode(names: U8, like: U8 | None, most: int) -> bytes | None:
    """None unless it takes at most `most` bytes."""
    columns = deltas.creeping_columns(names)
    text = deltas.stepped(names, columns)
    speller = _primed(like, columns, len(text))
    speller.text[speller.at :] = text
    header = varint(columns) + varint(len(names) - len(text)) * bool(columns)
    code = mixing.write(most - len(header), lambda channel: _spell_rest(speller, channel))
    return code and header + code


def decode(cursor: Cursor, like: U8 | None, size: int) -> U8:
    """From the rest of the cursor."""
    columns = cursor.varint()
    text_size = size - (cursor.varint() if columns else 0)
    if size <= MAX_SIZE and text_size > 0 and columns < 1 << deltas.COLUMNS:
        speller = _primed(like, columns, text_size)
        text = speller.text[speller.at :]
        if mixing.read(cursor.rest(), lambda channel: _spell_rest(speller, channel)):
            names = deltas.restored(text, size) if columns else text
            if names is not None:
                return names
    raise cursor.error(f"does not hold the {size} bytes that it should")
