"""Conventions: varints, checks, Zstandard frames and rejection."""

import sys

import xxhash

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# The parts of the format met so far, so that a test can tell what its archives cover.
seen = set()


class Rejected(Exception):
    pass


def reject_if(condition, why):
    if condition:
        raise Rejected(why)


class Fields:
    def __init__(self, data, varint_bytes=9):
        self.data = data
        self.at = 0
        self.varint_bytes = varint_bytes

    def left(self):
        return len(self.data) - self.at

    def take(self, size):
        reject_if(size > self.left(), "ends inside a field")
        self.at += size
        return self.data[self.at - size : self.at]

    def rest(self):
        return self.take(self.left())

    def byte(self):
        return self.take(1)[0]

    def integer(self, size):
        return int.from_bytes(self.take(size), "little")

    def varint(self):
        value = 0
        for group in range(self.varint_bytes):
            byte = self.byte()
            value |= (byte & 127) << 7 * group
            if byte < 128:
                return value
        raise Rejected("a varint is too long")

    def line(self):
        end = self.data.find(b"\n", self.at)
        reject_if(end < 0, "a line has no end")
        return self.take(end + 1 - self.at)[:-1]

    def finish(self):
        reject_if(self.left(), "bytes are left over")


def shortest_varint(value):
    return (
        bytes([value]) if value < 128 else bytes([value & 127 | 128]) + shortest_varint(value >> 7)
    )


def check(data):
    return (xxhash.xxh3_64_intdigest(data) % 2**32).to_bytes(4, "little")


def zstandard(stored, size):
    decompressor = zstd.ZstdDecompressor()
    try:
        data = decompressor.decompress(b"\x28\xb5\x2f\xfd" + stored, size + 1)
    except zstd.ZstdError as error:
        raise Rejected(str(error)) from error
    reject_if(not decompressor.eof or decompressor.unused_data, "not exactly one Zstandard frame")
    reject_if(len(data) != size, "a Zstandard frame has the wrong size")
    return data
