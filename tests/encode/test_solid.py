"""Text and proteins match across blocks and files, and are still read in part."""

import io
import lzma
import random

import pytest

import dnacodecs
import reference_decoder
from annotated_samples import proteome
from dnacodecs.container.block import TEXT, ZSTD, Stream
from dnacodecs.container.sequential import read_windows
from dnacodecs.container.window import make_window
from dnacodecs.encode import solid
from dnacodecs.formats import cutter
from faults.forging import member_of


def log(lines, seed):
    rng = random.Random(seed)
    row = "{} job {:x} took {} ms\n".format
    return "".join(row(n, rng.getrandbits(40), rng.randrange(999)) for n in range(lines)).encode()


def packed(tmp_path, texts, level=3):
    for name, text in texts.items():
        (tmp_path / name).write_bytes(text)
    return dnacodecs.pack([tmp_path / name for name in texts], tmp_path / "all.dnz", level)


def run_lengths(archive):
    """How many blocks share each stored stream of text."""
    lengths = []
    for window, _ in read_windows(io.BytesIO(archive)):
        for block in window.blocks:
            if not block.streams[TEXT].is_continuation:
                lengths.append(0)
            lengths[-1] += 1
    return lengths


@pytest.mark.parametrize("level", [1, 3, 6, 9])
def test_proteomes_cost_little_more_than_one(tmp_path, level):
    texts = {f"{n}.faa": proteome(750, n, 0.002) for n in range(4)}
    path = packed(tmp_path, texts, level)
    assert path.stat().st_size < 1.15 * len(dnacodecs.compress(texts["0.faa"], level=level))
    assert dnacodecs.decompress(path.read_bytes()) == b"".join(texts.values())
    if level < 6:
        assert reference_decoder.decode(path.read_bytes()) == b"".join(texts.values())
    with dnacodecs.Collection(path) as files:
        assert files["2.faa"].read() == texts["2.faa"]
        assert files["3.faa"].fetch(700) == texts["3.faa"].split(b"\n")[1401].decode()


def test_level_9_finds_distant_relatives():
    alone, both = proteome(150), proteome(150) + proteome(150, 1, 0.5)
    sizes = [len(dnacodecs.compress(text, level=9)) for text in (alone, both)]
    assert sizes[1] < 1.6 * sizes[0]


def test_text_is_joined_only_as_far_as_it_repeats_itself(monkeypatch):
    monkeypatch.setattr(cutter, "_USUAL_BLOCK", 1 << 20)
    monkeypatch.setattr(solid, "_TEXT_MEBIBYTES", [1] * 9)
    parts = [log(40_000, seed)[: 1 << 20] for seed in range(4)]
    text = b"".join(parts[n] for n in (0, 1, 2, 1, 3))
    archive = dnacodecs.compress(text)
    assert run_lengths(archive) == [1, 3, 1]
    assert len(archive) < 1.01 * len(dnacodecs.compress(b"".join(parts)))
    assert dnacodecs.decompress(archive) == text
    assert dnacodecs.compress(text, threads=1) == archive


def test_level_9_keeps_up_with_xz():
    text = log(9000, 0)
    assert len(dnacodecs.compress(text, level=9)) < 1.02 * len(lzma.compress(text))


def test_a_stream_that_continues_none_is_refused():
    [(window, _)] = read_windows(io.BytesIO(dnacodecs.compress(log(9, 0))))
    block = window.blocks[0]._replace(streams={TEXT: Stream(ZSTD, 0, window.size)})
    prefix, body = make_window(("repeat", 1), b"", [block], [{TEXT: b""}])
    forged = member_of([(prefix, body.tobytes())])
    with pytest.raises(dnacodecs.CorruptError, match="continues none"):
        dnacodecs.decompress(forged)
