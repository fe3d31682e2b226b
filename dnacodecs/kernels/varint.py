"""Unsigned integers of up to 63 bits in 7-bit groups, low group first, and a checked reader."""

from __future__ import annotations

from typing import Any

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import U8, Struct, step

MAX_VARINT_SIZE = 9


def varint(value: int) -> bytes:
    groups = bytearray()
    while value > 0x7F:
        groups.append(value & 0x7F | 0x80)
        value >>= 7
    groups.append(value)
    return bytes(groups)


class Cursor:
    """Reads fields from untrusted bytes. `what` names them in errors."""

    def __init__(self, data: Any, what: str) -> None:
        self._data = memoryview(data)
        self._what = what
        self.position = 0

    def error(self, problem: str) -> CorruptError:
        return CorruptError(f"{self._what} {problem}")

    def byte(self) -> int:
        if self.position >= len(self._data):
            raise self.error("ends too soon")
        self.position += 1
        return self._data[self.position - 1]

    def varint(self) -> int:
        data, at, value, shift = self._data, self.position, 0, 0
        try:  # A collection's heads hold thousands, so this calls nothing.
            while (group := data[at]) >= 0x80:
                value, shift, at = value | (group & 0x7F) << shift, shift + 7, at + 1
                if shift == 7 * MAX_VARINT_SIZE:
                    raise self.error("has a number of more than 63 bits")
        except IndexError:
            raise self.error("ends too soon") from None
        self.position = at + 1
        return value | group << shift

    def take(self, size: int) -> memoryview:
        if size > self.remaining():
            raise self.error("ends too soon")
        self.position += size
        return self._data[self.position - size : self.position]

    def remaining(self) -> int:
        return len(self._data) - self.position

    def rest(self) -> memoryview:
        return self.take(self.remaining())

    def finish(self) -> None:
        if self.remaining():
            raise self.error(f"has {self.remaining()} bytes too many")


class ByteStream(Struct):
    """A buffer that a kernel fills or reads from front to back."""

    data: U8
    position: int = 0


@step
def put_byte(stream: ByteStream, byte: int) -> None:
    stream.data[stream.position] = byte
    stream.position += 1


@step
def put_varint(stream: ByteStream, value: int) -> None:
    while value > 0x7F:
        put_byte(stream, value | 0x80)
        value >>= 7
    put_byte(stream, value)


@step
def is_exhausted(stream: ByteStream) -> bool:
    return stream.position >= len(stream.data)


@step
def get_varint(stream: ByteStream) -> int:
    """The next number, or -1 if it is cut off or has more than 35 bits."""
    value = shift = 0
    while shift < 35 and stream.position < len(stream.data):
        group = stream.data[stream.position]
        stream.position += 1
        value |= (group & 0x7F) << shift
        if group < 0x80:
            return value
        shift += 7
    return -1
