"""The fuzzer's target for linked windows."""

import contextlib
import tempfile
from pathlib import Path

import dnacodecs
from dnacodecs import DnzError, NoRecordsError
from faults import inputs
from faults.forging import chunk_of, mangled, member_of, parts_of, windows_of
from faults.inputs import any_size


def relative(rng, sequence):
    """Parts of a sequence in any order and on either strand, edited, among other things."""
    made = bytearray()
    for _ in range(rng.choice([1, 2, 9, 40])):
        start = rng.randrange(len(sequence))
        part = bytearray(sequence[start : start + 1 + any_size(rng, len(sequence))])
        for _ in range(len(part) // rng.choice([9, 60, 900])):
            at, size = rng.randrange(len(part) + 1), rng.choice([1, 1, 1, 0, 2, 30, 70])
            part[at : at + size] = inputs.letters(
                rng, rng.choice([size, size, 1]), rng.choice([b"ACGT"] * 5 + [b"N", b"RYacgu"])
            )
        made += part[::-1].translate(inputs.COMPLEMENT) if rng.random() < 0.4 else part
        made += rng.choice([b"", b"\n>next\n", b"\n>next\n", b"N" * any_size(rng, 300)])
    return b">first\n" + bytes(made) + b"\n"


def forge_links(rng, window, body):
    parts, kind = parts_of(window, body), rng.randrange(8)
    linking = parts.linking
    if kind == 0 or not linking.streams:
        return chunk_of(window.chunk.kind, mangled(rng, bytes(window.chunk.head)), body.tobytes())
    number = rng.choice(list(linking.streams))
    if kind == 1:
        linking = linking._replace(tables=mangled(rng, linking.tables))
    elif kind == 2:
        linking.coded[number] = max(linking.coded[number] + rng.choice([-1, 1, 4096]), 0)
    elif kind == 3:
        linking = linking._replace(scope=linking.scope._replace(back=rng.randrange(4)))
    else:
        linking.streams[number] = mangled(rng, linking.streams[number])
    parts.linking = linking
    return parts.chunk()


def fuzz_links(rng, fuzzer):
    """Relatives of a reference come back, and a changed archive gives them or a `DnzError`."""
    source = inputs.residues(rng, 50 + rng.choice([any_size(rng, 40_000), 9000]))
    text = b"".join(relative(rng, source) for _ in range(rng.randint(1, 4)))
    options = {"window": len(text) // rng.choice([1, 3, 9]) + 99}
    with tempfile.TemporaryDirectory() as folder:
        reference, stored = Path(folder, "ref"), b">ref\n" + source + b"\n"
        reference.write_bytes(dnacodecs.compress(stored) if rng.random() < 0.5 else stored)
        level = rng.randint(1, 6)
        blob = dnacodecs.compress(text, level, None, options, 1, reference=reference)
        assert dnacodecs.decompress(blob, reference=reference) == text
        opened = fuzzer.opened(rng, blob, rng.choice([0, 1 << 28]), reference)
        with opened as archive, contextlib.suppress(NoRecordsError):
            fuzzer.check_records(rng, archive, text)
        windows = windows_of(blob)[:3]
        pairs = [parts_of(*window).chunk() for window in windows]
        for _ in range(fuzzer.ATTEMPTS // 2):
            at = rng.randrange(len(windows))
            forged = member_of([*pairs[:at], forge_links(rng, *windows[at]), *pairs[at + 1 :]])
            try:
                assert text.startswith(dnacodecs.decompress(forged, 1, reference=reference))
            except DnzError:
                fuzzer.outcomes["refused"] += 1
            with contextlib.suppress(DnzError), fuzzer.opened(rng, forged, 0, reference) as archive:
                fuzzer.use_every_way(rng, archive)
