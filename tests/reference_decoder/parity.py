"""A second repairer, from docs/format-parity.md alone. It mends the last member of a file."""

import struct

import numpy as np
import xxhash

MAGIC = bytes.fromhex("89 50 41 52 44 4E 5A 0A")


def check(data):
    return (xxhash.xxh3_64_intdigest(bytes(data)) & 0xFFFFFFFF).to_bytes(4, "little")


def times(a, b):
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x11D * (a >> 7)
    return product


TIMES = np.array([[times(a, b) for b in range(256)] for a in range(256)], np.uint8)


def inverse(a):
    return TIMES[a].tolist().index(1)


def up(a, b):
    return -(-a // b)


def geometry(length, share):
    most_rows = max(255 * share // (10000 + share), 1)
    most_columns = min(255 - most_rows, most_rows * 10000 // share)
    stripes = max(up(length, 8192 * most_columns), up(4, most_rows))
    shard = max(64 * up(length, 64 * most_columns * stripes), 2048)
    shards = up(length, shard)
    columns = up(shards, stripes)
    packet = 34 + 4 * columns + shard + 4
    rows = max(min(most_rows, up(share * length, 10000 * stripes * packet)), up(4, stripes))
    return stripes, shard, shards, columns, packet, rows


def solve(equations, count):
    """Each is the factors of the unknowns, and then the shard that they add up to."""
    for at in range(count):
        equations[at] = TIMES[inverse(equations[at][at])][equations[at]]
        for other in set(range(count)) - {at}:
            equations[other] = equations[other] ^ TIMES[equations[other][at]][equations[at]]
    return [equation[count:] for equation in equations]


def mended_member(file):
    """Of a member of one group, whose last packet's head is intact."""
    position = file.rindex(MAGIC)
    share, size, digest, offset = struct.unpack_from("<HQQQ", file, position + 8)
    file = file[position - offset :]
    stripes, shard, shards, columns, packet, rows = geometry(size, share)
    body = rows * stripes * packet
    first = size + 6 + 3 + up(body.bit_length(), 7) + 4 * up(body, 1 << 20) + 4
    padded = bytearray(file[:size].ljust(columns * stripes * shard, b"\0"))
    data = np.frombuffer(padded, np.uint8).reshape(columns, stripes, shard)
    for stripe in range(stripes):
        packets = {}
        for number in range(rows * stripes):
            found = file[first + number * packet :][:packet]
            if (shards + number) % stripes == stripe and check(found[:-4]) == found[-4:]:
                packets[number // stripes] = found
        checks = next(iter(packets.values()))[34:]
        lost = [c for c in range(columns) if check(data[c, stripe]) != checks[4 * c : 4 * c + 4]]
        equations = []
        for row, found in list(packets.items())[: len(lost)]:
            rest = np.frombuffer(found[-4 - shard : -4], np.uint8)
            for column in set(range(columns)) - set(lost):
                rest = rest ^ TIMES[inverse((255 - row) ^ column)][data[column, stripe]]
            equations.append(np.r_[[inverse((255 - row) ^ column) for column in lost], rest])
        for column, found in zip(lost, solve(equations, len(lost)), strict=True):
            data[column, stripe] = found
    assert xxhash.xxh3_64_intdigest(padded[:size]) == digest
    return bytes(padded[:size])
