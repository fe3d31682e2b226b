"""Takes archives apart, and seals whatever is made of the parts under valid checksums."""

import io
from dataclasses import dataclass

import numpy as np

from dnacodecs.container import chunks
from dnacodecs.container.block import FASTA, LINE_START, PLAIN, QUALITIES, Block, Stream
from dnacodecs.container.sequential import read_windows
from dnacodecs.container.window import LINKS, PAYLOAD, TOKEN_TABLES, Linking, make_window
from dnacodecs.formats.join import StoredBlock
from dnacodecs.formats.masks import MASK_STREAMS


@dataclass
class Parts:
    """A window's content, in the form that `make_window` takes."""

    codec: tuple
    payload: bytes
    blocks: list
    streams: list
    linking: Linking | None = None

    def chunk(self):
        prefix, body = make_window(
            self.codec, self.payload, self.blocks, self.streams, self.linking
        )
        return prefix, body.tobytes()

    def put(self, number, kind, stored, method=PLAIN, size=0):
        block = self.blocks[number]
        listed = Stream(method, len(stored), len(stored) if method == PLAIN else size)
        streams = dict(sorted((block.streams | {kind: listed}).items()))
        self.blocks[number] = block._replace(streams=streams)
        self.streams[number][kind] = stored

    def decoded(self, number, kind):
        stored = self.streams[number]
        if kind == QUALITIES:  # Their models need the bases, and any values will do.
            return b"I" * self.blocks[number].streams[kind].size
        block = StoredBlock(self.blocks[number], lambda k: np.frombuffer(stored[k], np.uint8))
        if kind in MASK_STREAMS:  # One model may hold several.
            return block._mask_streams()[MASK_STREAMS.index(kind)].tobytes()
        return block.stream(kind).tobytes()


def windows_of(archive):
    return list(read_windows(io.BytesIO(archive)))


def parts_of(window, body):
    streams = [
        {kind: window.part(body, (number, kind)).tobytes() for kind in block.streams}
        for number, block in enumerate(window.blocks)
    ]
    codec = window.codec_name, window.codec_version
    parts = Parts(codec, window.part(body, PAYLOAD).tobytes(), list(window.blocks), streams)
    if links := window.links:
        linked = filter(window.is_linked, range(len(window.blocks)))
        own = {number: window.part(body, (number, LINKS)).tobytes() for number in linked}
        rest = links[4:]
        tables = window.part(body, TOKEN_TABLES).tobytes()
        parts.linking = Linking(links.scope, list(links.coded), own, tables, *rest)
    return parts


def block_of(size, residues=0, bases=0, records=0, format=FASTA):
    """A block with no streams yet, and the hash of no text."""
    states = LINE_START, LINE_START
    return Block(format, *states, size, residues, bases, records, 0, 0, bytes(8), {})


def chunk_of(kind, head, body=b""):
    return chunks.make_prefix(kind, head, np.frombuffer(body, np.uint8)), body


def member_of(pairs, change_index=lambda head: head):
    """A member made of (prefix, body) pairs."""
    index = chunks.Index()
    for prefix, body in pairs:
        index.add(len(prefix), len(body), prefix[-chunks.CHECK_SIZE :])
    ending, _ = chunk_of(chunks.INDEX, change_index(bytes(index.head())))
    content = b"".join(prefix + body for prefix, body in pairs)
    return chunks.HEADER + content + ending + chunks.footer(len(ending))


def flipped(data, at, bit=0):
    return data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]


def mangled(rng, data):
    made = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        # What steers a decoder is mostly at the front, or for rANS at the back.
        near = rng.randrange(min(len(made), rng.choice([4, 30])) + 1)
        at = rng.choice([near, len(made) - near, *(rng.randrange(len(made) + 1) for _ in "ab")])
        size, kind = rng.choice([1, 1, 2, 4, 40]), rng.randrange(9)
        if kind < 3 and at < len(made):
            made[at] = (
                rng.choice([made[at] ^ 1 << rng.randrange(8), made[at] + 1, made[at] - 1]) % 256
            )
        elif kind < 6:
            filler = rng.choice([rng.randbytes(size), bytes(size), b"\xff" * size])
            made[at : at + size] = filler[: len(made) - at]
        elif kind == 6:
            made[at : at + 1] = b"\xff" * rng.randrange(1, 10) + rng.choice([b"\x01", b"\x7f"])
        elif kind == 7:
            del made[at : at + rng.choice([size, len(made)])]
        else:
            made[at:at] = made[rng.randrange(len(made) + 1) :][:size]
    return bytes(made)
