"""`dnz recover` saves exact bytes, and never passes a broken record for a whole one."""

import contextlib
import random
import re
import shutil
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs import DnzError
from dnacodecs.api.recovery import recover
from faults import inputs
from faults.forging import flipped, member_of, parts_of, windows_of
from faults.fuzz import any_archive, forge_window


def records(seed, lengths):
    rng = random.Random(seed)
    sequences = (inputs.wrapped(inputs.letters(rng, length), 50, b"\n") for length in lengths)
    return [b">%s%d\n%s" % (seed.encode(), *pair) for pair in enumerate(sequences)]


RECORDS = records("a", [30, 40, 400, 20, 30, 200, 10])
TEXT = b"".join(RECORDS)


@pytest.fixture(scope="module")
def blob():
    return dnacodecs.compress(TEXT, 1, options={"window": 160})


@pytest.fixture
def salvage(tmp_path):
    def run(damaged):
        (tmp_path / "x.fa.dnz").write_bytes(damaged)
        outcome = recover(str(tmp_path / "x.fa.dnz"), threads=1)
        folder = Path(outcome.folder)
        intact = (folder / "intact.fa").read_bytes()
        fragments = [path.read_bytes() for path in sorted(folder.glob("fragment-*"))]
        shutil.rmtree(folder)
        return outcome, intact, fragments

    return run


def split(fasta):
    return [record for record in re.split(rb"(?m)^(?=>)", fasta) if record]


def extents(blob):
    """Each window's first byte, last byte plus one, and size of text."""
    return [
        (window.chunk.offset, window.chunk.body_offset + len(body), window.size)
        for window, body in windows_of(blob)
    ]


def check_honest(intact, fragments, originals=RECORDS):
    assert split(intact) == [record for record in originals if record in split(intact)]
    assert all(fragment in b"".join(originals) for fragment in fragments)
    return len(intact) + sum(map(len, fragments))


def test_a_flipped_bit_costs_its_window_and_no_more(blob, salvage):
    windows = extents(blob)
    for at in range(len(blob)):
        outcome, intact, fragments = salvage(flipped(blob, at, at % 8))
        lost = sum(size for start, stop, size in windows if start <= at < stop)
        assert check_honest(intact, fragments) == len(TEXT) - lost
        assert outcome.is_complete == (lost == 0) == (intact == TEXT)
        assert len(outcome.report) > 1


def test_a_cut_keeps_every_window_before_it(blob, salvage):
    windows = extents(blob)
    for size in range(windows[0][1], len(blob)):
        outcome, intact, fragments = salvage(blob[:size])
        kept = sum(text_size for _, stop, text_size in windows if stop <= size)
        assert intact + b"".join(fragments) == TEXT[:kept]
        check_honest(intact, fragments)
        assert not outcome.is_complete


def test_members_around_a_cut_one_are_whole(blob, salvage):
    before, after = records("b", [70, 20]), records("c", [30, 60])
    first, last = (dnacodecs.compress(b"".join(part), 1) for part in (before, after))
    for size in range(1, len(blob), 7):
        outcome, intact, fragments = salvage(first + blob[:size] + last)
        check_honest(intact, fragments, before + RECORDS + after)
        assert split(intact)[:2] == before and not outcome.is_complete
        # If a cut window's stated end falls on a later chunk, it passes for a damaged one.
        is_aligned = any(stop - size in (6, extents(last)[0][1]) for _, stop, _ in extents(blob))
        assert split(intact)[-2:] == after or is_aligned


def test_a_record_that_goes_on_into_a_damaged_member_is_a_fragment(salvage):
    more = dnacodecs.compress(b"ACGT\n" * 99, 1, options={"window": 160})
    _, intact, [fragment] = salvage(dnacodecs.compress(b">a\nAC\n>b\nGT\n") + more[:-40])
    assert intact == b">a\nAC\n" and fragment.startswith(b">b\nGT\nACGT\n")


def test_a_window_that_is_missing_without_trace_is_not_joined_over(blob, salvage):
    start, stop, size = extents(blob)[1]
    outcome, intact, fragments = salvage(blob[:start] + blob[stop:])
    assert check_honest(intact, fragments) == len(TEXT) - size
    assert not outcome.is_complete


def test_an_archive_stored_inside_a_damaged_one_is_not_taken_for_its_text(blob, salvage):
    rng = random.Random(0)
    outer = dnacodecs.compress(rng.randbytes(3000) + dnacodecs.compress(TEXT) + rng.randbytes(99))
    assert outer.count(blob[:6]) == 2
    outcome, intact, fragments = salvage(flipped(outer, 500))
    assert (outcome.is_complete, intact, fragments) == (False, b"", [])


def test_reads_on_both_sides_of_a_gap_are_whole(salvage):
    reads = [b"@r%d\n%s\n+\n%s\n" % (n, b"ACGT" * 5, b"I" * 20) for n in range(10)]
    blob = dnacodecs.compress(b"".join(reads), 1, options={"window": 100})
    start, stop, _ = extents(blob)[1]
    _, intact, fragments = salvage(flipped(blob, (start + stop) // 2))
    assert (intact, fragments) == (b"".join(reads[:4] + reads[8:]), [])


@pytest.mark.parametrize("level", [1, 3])
def test_blocks_are_saved_from_a_window_that_is_damaged_or_cut(level, salvage):
    rng = random.Random(4)
    originals = [
        b">%d\n%s%s\n" % (n, inputs.letters(rng, 300_000), b"N" * 3_900_000) for n in range(3)
    ]
    text, block = b"".join(originals), 1 << 22
    blob = dnacodecs.compress(text, level)
    assert len(extents(blob)) == 1
    outcome, intact, fragments = salvage(flipped(blob, len(blob) // 2))
    assert (intact, fragments) == (
        originals[2],
        [text[:block], text[2 * block : -len(originals[2])]],
    )
    assert outcome.report[1].startswith("LOST: 4,194,304 bytes, from offset 4,194,304 ")
    _, intact, fragments = salvage(blob[: len(blob) * 9 // 10])
    assert (intact, fragments[0]) == (originals[0], text[len(originals[0]) : 2 * block])


def test_windows_forged_behind_their_checksums(salvage):
    for seed in range(40):
        rng = random.Random(seed)
        text, blob = any_archive(rng, ["twobit", "repeat"], 4000)
        windows = windows_of(blob)
        pairs = [parts_of(*window).chunk() for window in windows]
        if windows:
            pairs[0] = forge_window(rng, *windows[0])
        with contextlib.suppress(DnzError):
            outcome, intact, fragments = salvage(member_of(pairs))
            assert all(piece in text for piece in (*intact.splitlines(), *fragments))
            is_skippable = any(prefix.startswith(b"x") for prefix, _ in pairs)
            assert intact == text or not outcome.is_complete or is_skippable


def test_the_command(dnz, blob, tmp_path):
    _, stop, size = extents(blob)[1]
    Path("x.fa.dnz").write_bytes(flipped(blob, stop - 1))
    status, out, err = dnz("recover", "x.fa.dnz")
    assert status == 1 and "some was lost" in err and "x.fa.recovered" in err
    assert out == Path("x.fa.recovered/report.txt").read_bytes()
    assert re.search(rb"fragment-001: .*record 'a2', up to a gap\nLOST: %d bytes" % size, out)
    assert b"bad checksum" in out
    assert "already exists" in dnz("recover", "x.fa.dnz")[2]

    Path("y.dnz").write_bytes(flipped(blob, len(blob) - 1))
    assert dnz("recover", "y.dnz", "-o", "saved")[0] == 0
    assert Path("saved/intact").read_bytes() == TEXT

    Path("plain").write_bytes(TEXT)
    status, _, err = dnz("recover", "plain")
    assert status == 1 and "nothing can be recovered" in err
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {"x.fa.dnz", "x.fa.recovered", "y.dnz", "saved", "plain"}
