"""Parity: a member's parity member, and a repairer."""

import struct

import numpy as np
import xxhash

from .fields import check, reject_if, shortest_varint

MAGIC = bytes.fromhex("89 50 41 52 44 4E 5A 0A")
HEADER = bytes.fromhex("89 44 4E 5A 02 00")
MOST_GROUP = 2**30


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


def groups(size, share):
    """Where each starts and stops, and the offset of its first packet."""
    step, offset = min(MOST_GROUP, 2**26 * 10000 // share), size + len(HEADER)
    for start in range(0, size, step):
        stop = min(start + step, size)
        stripes, *_, packet, rows = geometry(stop - start, share)
        offset += len(prefix(bytes(rows * stripes * packet)))
        yield start, stop, offset
        offset += rows * stripes * packet


def prefix(body):
    pages = b"".join(check(body[at : at + 2**20]) for at in range(0, len(body), 2**20))
    fields = b"p\0" + shortest_varint(len(body)) + bytes([20]) + pages
    return fields + check(fields)


def as_shards(group, share):
    """By column and stripe."""
    stripes, shard, _, columns, _, _ = geometry(len(group), share)
    padded = bytearray(group.ljust(columns * stripes * shard, b"\0"))
    return np.frombuffer(padded, np.uint8).reshape(columns, stripes, shard)


def coded(stripe, row, columns):
    total = np.zeros(stripe.shape[1], np.uint8)
    for column in columns:
        total ^= TIMES[inverse((255 - row) ^ column)][stripe[column]]
    return total


def parity_member(member, share):
    made, checks, sizes = HEADER, HEADER, b""
    head = MAGIC + struct.pack("<HQQ", share, len(member), xxhash.xxh3_64_intdigest(member))
    for start, stop, offset in groups(len(member), share):
        stripes, _, shards, columns, _, rows = geometry(stop - start, share)
        data, body = as_shards(member[start:stop], share), bytearray()
        for number in range(rows * stripes):
            stripe = data[:, (shards + number) % stripes]
            packet = (
                head
                + struct.pack("<Q", offset + len(body))
                + b"".join(check(s.data) for s in stripe)
            )
            packet += coded(stripe, number // stripes, range(columns)).tobytes()
            body += packet + check(packet)
        made += (front := prefix(body)) + body
        checks += front[-4:]
        sizes += shortest_varint(len(front)) + shortest_varint(len(body))
    index = b"I" + shortest_varint(4 + len(sizes)) + b"\0" + check(checks) + sizes
    return made + index + check(index) + struct.pack("<I", len(index) + 4) + b"ZND\x89"


def mended_group(group, body, share):
    stripes, shard, shards, columns, packet, rows = geometry(len(group), share)
    data = as_shards(group, share)
    for stripe in range(stripes):
        packets = {}
        for number in range((stripe - shards) % stripes, rows * stripes, stripes):
            found = body[number * packet : (number + 1) * packet]
            if check(found[:-4]) == found[-4:]:
                packets[number // stripes] = found
        if not packets:
            continue
        own, checks = data[:, stripe], next(iter(packets.values()))[34:]
        lost = [c for c in range(columns) if check(own[c].data) != checks[4 * c : 4 * c + 4]]
        reject_if(len(lost) > len(packets), "too much is lost")
        equations = []
        for row, found in list(packets.items())[: len(lost)]:
            rest = np.frombuffer(found[-4 - shard : -4], np.uint8)
            rest = rest ^ coded(own, row, set(range(columns)) - set(lost))
            equations.append(np.r_[[inverse((255 - row) ^ column) for column in lost], rest])
        for column, found in zip(lost, solve(equations, len(lost)), strict=True):
            own[column] = found
    return data.tobytes()[: len(group)]


def last_packet(file):
    """Where the member of the last intact packet starts, and the member's three numbers."""
    place = len(file)
    while (place := file.rfind(MAGIC, 0, place)) >= 0:
        share, size, digest, offset = struct.unpack("<HQQQ", file[place + 8 : place + 34].ljust(26))
        is_valid = 50 <= share <= 10000 and size <= len(file)
        for start, stop, first in groups(size, share) if is_valid else ():
            stripes, *_, packet, rows = geometry(stop - start, share)
            found = file[place : place + packet]
            is_placed = offset in range(first, first + rows * stripes * packet, packet)
            if is_placed and check(found[:-4]) == found[-4:]:
                return place - offset, share, size, digest
    return None


def repaired(file):
    """The archive as it was written. Members that have no parity are taken as they are."""
    if not (found := last_packet(file)):
        return file
    start, share, size, digest = found
    front, file = file[: max(start, 0)], bytes(max(-start, 0)) + file[max(start, 0) :]
    parts = (mended_group(file[a:b], file[first:], share) for a, b, first in groups(size, share))
    member = b"".join(parts)
    reject_if(xxhash.xxh3_64_intdigest(member) != digest, "the hash of a member")
    whole = member + parity_member(member, share)
    return repaired(front) + whole + file[len(whole) :]
