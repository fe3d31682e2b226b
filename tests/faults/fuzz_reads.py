"""The fuzzer's target for runs of reads: mates, orphans, clipped ends and trimmed copies."""

import contextlib
import tempfile
from pathlib import Path
from unittest import mock

import dnacodecs
from dnacodecs import DnzError, NoRecordsError
from dnacodecs.container.block import NAMED, NAMES, QUALITIES, RESIDUES
from faults import inputs
from faults.forging import mangled, member_of, parts_of, windows_of
from faults.fuzz_links import forge_links


def any_file(rng, reads, mate, mark):
    """Some of the reads, perhaps trimmed, corrected, out of order or damaged."""
    kept, cut = rng.choice([1, 1, 0.95, 0.5]), rng.choice([0, 3, 30])
    form, end = rng.choice([b"%b/%d", b"%b %d:N", b"%b/%d:AC"]), rng.choice([b"\n"] * 5 + [b"\r\n"])
    records = []
    for name, *ends in reads:
        bases, scores = (
            x[start:stop]
            for start, stop in [
                (rng.randint(0, cut), 999 if rng.random() < 0.7 else rng.randint(0, 99))
            ]
            for x in ends[mate]
        )
        if bases and rng.random() < 0.1:
            bases, scores = b"N" + bases[1:], b"#" + scores[1:]
        lines = [mark + form % (name, mate + 1), bases, *[b"+", scores] * (mark == b"@"), b""]
        records += [end.join(lines)] * (rng.random() < kept)
    for _ in range(rng.choice([0, 0, 9])):
        records.insert(rng.randrange(len(records)), records.pop())
    text = b"".join(records)
    return mangled(rng, text) if rng.random() < 0.2 else text


def any_run(rng):
    genome, adapter = inputs.letters(rng, 3000, b"ACGT"), inputs.letters(rng, 60, b"ACGT")
    reads, stem = [], b"r" * rng.choice([0, 1, 58, 130])
    linker = inputs.letters(rng, rng.choice([0, 0, 33]), b"ACGT")
    for number in range(rng.randint(520, 700)):
        start = rng.randrange(len(genome) - 200)
        insert = genome[start : start + rng.randint(20, 200)]
        ends = [
            (linker + x + adapter)[:80] for x in (insert, insert[::-1].translate(inputs.COMPLEMENT))
        ]
        scored = [(bases, inputs.letters(rng, len(bases), b"FFF:,")) for bases in ends]
        reads.append((b"%b%d" % (stem, 10 + number), *scored))
    mark = rng.choice([b"@", b"@", b">"])
    return b"".join(
        any_file(rng, reads, rng.randrange(2), mark) for _ in range(rng.randint(2, 4))
    ), genome


def forged_chunk(rng, window, body):
    parts = parts_of(window, body)
    if window.links and (not window.blocks or rng.random() < 0.4):
        return forge_links(rng, window, body)
    number = rng.randrange(len(parts.blocks))
    streams = parts.blocks[number].streams
    for kind in sorted({NAMES, RESIDUES, QUALITIES} & streams.keys())[rng.randrange(2) :][:1]:
        data = parts.streams[number][kind] = mangled(rng, parts.streams[number][kind])
        changed = streams | {kind: streams[kind]._replace(stored_size=len(data))}
        parts.blocks[number] = parts.blocks[number]._replace(streams=changed)
    return parts.chunk()


def fuzz_reads(rng, fuzzer):
    """Files of one run, joined, come back, and a changed archive gives them or a `DnzError`."""
    text, genome = any_run(rng)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("dnacodecs.formats.cutter.reads_block_size", lambda level: 1 << 15),
        mock.patch("dnacodecs.reads.assembly._LEAST_BASES", 1),
    ):
        reference = Path(folder, "ref")
        reference.write_bytes(b">ref\n" + genome[: rng.choice([99, 1500, 3000])] + b"\n")
        used = rng.choice([None, reference])
        blob = dnacodecs.compress(text, rng.randint(2, 4), threads=1, reference=used)
        assert dnacodecs.decompress(blob, reference=used) == text
        opened = fuzzer.opened(rng, blob, rng.choice([0, 1 << 28]), used)
        with opened as archive, contextlib.suppress(NoRecordsError):
            fuzzer.check_records(rng, archive, text)
        windows = windows_of(blob)
        for window, _ in windows:
            for number, block in enumerate(window.blocks):
                fuzzer.outcomes["mate blocks"] += bool(window.mate_block(number))
                fuzzer.outcomes["trimmed"] += block.streams.get(RESIDUES, [0])[0] == NAMED
        chunks = [parts_of(*window).chunk() for window in windows]
        for _ in range(fuzzer.ATTEMPTS // 2):
            at = rng.choice([rng.randrange(len(windows)), len(windows) - 1])
            forged = member_of([*chunks[:at], forged_chunk(rng, *windows[at]), *chunks[at + 1 :]])
            try:
                assert text.startswith(dnacodecs.decompress(forged, 1, reference=used))
            except DnzError:
                fuzzer.outcomes["refused"] += 1
            with contextlib.suppress(DnzError), fuzzer.opened(rng, forged, 0, used) as archive:
                fuzzer.use_every_way(rng, archive)
