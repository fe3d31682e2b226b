"""A payload's bytes as a region's kernel gets them: from pages in memory, or from the file.

A frame is far smaller than a page. So once a page of the file has proved intact, the checksums of
its parts are noted, and from then on only the parts that are wanted are read and checked.
"""

from __future__ import annotations

import ctypes
import functools
import itertools
import os
import sys

import numpy as np

from dnacodecs.kernels import I64, U8, U32, Struct, routine, step
from dnacodecs.kernels.calls import address_of, call
from dnacodecs.kernels.hashing import SHORTEST_HASHED, xxh3
from dnacodecs.kernels.primitives import copy

#: The sizes of page that a `PageReader` holds.
PAGE_BITS = range(12, 17)
_PART_BITS = 11
_PART = 1 << _PART_BITS
#: The system's cache has the rest, and a small buffer stays in the core's.
_HELD_PARTS = 64
#: No body has as many parts, so each body's are numbered from its own multiple of this.
_MOST_PARTS = 1 << 21
_first_numbers = itertools.count(_MOST_PARTS, _MOST_PARTS)


class Pages(Struct):
    """A payload that starts `origin` bytes into a body of pages."""

    origin: int
    page_bits: int
    # In memory, as `Payload` tells it. A page that is asked for in vain is marked in `wanted`.
    data: U8
    loaded: U8
    wanted: U8
    # Or else in a file, with the checksum of each page, and of each part or 0 if it is not known.
    checks: U32
    part_checks: U32
    descriptor: int = -1
    body_offset: int = 0
    body_size: int = 0
    first_number: int = 0


class PageReader(Struct):
    """One thread's way to files, and the parts that it read last."""

    pread: int
    held: U8
    #: The number of each held part, or 0.
    numbers: I64


@functools.cache
def pread_address() -> int:
    """The C library's `pread`, or 0 where kernels cannot call it."""
    if os.name != "posix" or sys.maxsize < 1 << 32:
        return 0
    try:
        return ctypes.cast(ctypes.CDLL(None).pread, ctypes.c_void_p).value or 0
    except (OSError, AttributeError):
        return 0


def pages_in_memory(data: U8, loaded: U8, origin: int, page_bits: int) -> Pages:
    none = np.empty(0, np.uint32)
    return Pages(origin, page_bits, data, loaded, np.zeros_like(loaded), none, none)


def pages_in_file(checks: bytes, body: tuple[int, int, int], origin: int, page_bits: int) -> Pages:
    """`body` is the file's descriptor, and the offset and the size of the pages in it."""
    none, words = np.empty(0, np.uint8), np.frombuffer(checks, np.uint32)
    parts = np.zeros(len(words) << page_bits - _PART_BITS, np.uint32)
    return Pages(origin, page_bits, none, none, none, words, parts, *body, next(_first_numbers))


def page_reader() -> PageReader:
    held = np.empty(_HELD_PARTS * _PART, np.uint8)
    return PageReader(pread_address(), held, np.zeros(_HELD_PARTS, np.int64))


@step
def _room(reader: PageReader, pages: Pages, first: int, end: int) -> U8:
    """Where some of a page's parts are held."""
    at, stop = (first & (_HELD_PARTS - 1)) * _PART, min(end * _PART, pages.body_size)
    return reader.held[at : at + max(stop - first * _PART, 0)]


@routine
def _check_of(data: U8) -> int:
    """A checksum, or -1 for data that is too short."""
    return xxh3(data) & 0xFFFF_FFFF if len(data) >= SHORTEST_HASHED else -1


@step
def _read_parts(reader: PageReader, pages: Pages, first: int, end: int) -> bool:
    for part in range(first, end):
        reader.numbers[part & (_HELD_PARTS - 1)] = 0
    room, offset = _room(reader, pages, first, end), pages.body_offset + first * _PART
    return call(reader.pread, pages.descriptor, address_of(room), len(room), offset) == len(room)


@step
def _hold_parts(reader: PageReader, pages: Pages, first: int, end: int) -> bool:
    if not pages.part_checks[first] or not _read_parts(reader, pages, first, end):
        return False
    for part in range(first, end):
        if _check_of(_room(reader, pages, part, part + 1)) != pages.part_checks[part]:
            return False
        reader.numbers[part & (_HELD_PARTS - 1)] = pages.first_number + part
    return True


@step
def _hold_page(reader: PageReader, pages: Pages, page: int) -> bool:
    bits = pages.page_bits - _PART_BITS
    first, end = page << bits, (page + 1) << bits
    if not _read_parts(reader, pages, first, end):
        return False
    if _check_of(_room(reader, pages, first, end)) != pages.checks[page]:
        return False
    for part in range(first, end):
        pages.part_checks[part] = max(_check_of(_room(reader, pages, part, part + 1)), 0)
        reader.numbers[part & (_HELD_PARTS - 1)] = pages.first_number + part
    return True


@step
def _hold(reader: PageReader, pages: Pages, part: int, last: int) -> bool:
    """Have a part read and found intact. Those up to `last` will be wanted next."""
    if reader.numbers[part & (_HELD_PARTS - 1)] == pages.first_number + part:
        return True
    bits = pages.page_bits - _PART_BITS
    end = min(last + 1, ((part >> bits) + 1) << bits)
    return _hold_parts(reader, pages, part, end) or _hold_page(reader, pages, part >> bits)


@step
def _copy_loaded(pages: Pages, start: int, target: U8) -> bool:
    first, is_loaded = pages.origin + start, True
    for page in range(first >> pages.page_bits, ((first + len(target) - 1) >> pages.page_bits) + 1):
        if not pages.loaded[page]:
            pages.wanted[page], is_loaded = 1, False
    if is_loaded:
        copy(target, 0, pages.data, start, len(target))
    return is_loaded


@routine
def read_payload(reader: PageReader, pages: Pages, start: int, target: U8) -> bool:
    """Fill the target from this position, which the payload holds. Say whether that was done."""
    if len(target) and not len(pages.checks):
        return _copy_loaded(pages, start, target)
    first, done = pages.origin + start, 0
    while done < len(target):
        part, skipped = (first + done) >> _PART_BITS, (first + done) & (_PART - 1)
        if not _hold(reader, pages, part, (first + len(target) - 1) >> _PART_BITS):
            return False
        count = min(_PART - skipped, len(target) - done)
        copy(target, done, _room(reader, pages, part, part + 1), skipped, count)
        done += count
    return True
