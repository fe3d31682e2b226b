"""`--gz`, for `dnz mount` and `dnz run`."""

import gzip
import io
import os
import random
from pathlib import Path

import pysam
import pytest

import dnacodecs
from dnacodecs_integrations.mount import bgzf, server
from integrations.mounts import require_fuse
from integrations.twins import damage
from samples import dna, fasta

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it runs POSIX programs")
BASES = dna(300_000)
TEXT = fasta([BASES, dna(70)])


@pytest.fixture
def store(dnz, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    Path("store").mkdir()
    for name in ("x.fa", "notes.txt"):
        Path(name).write_bytes(TEXT)
    dnacodecs.pack(["x.fa", "notes.txt"], "store/all.dnz")
    for name in ("x.fa", "x.bam"):
        Path(f"store/{name}.dnz").write_bytes(dnacodecs.compress(TEXT, 1))
    yield Path("store")
    if os.path.ismount(tmp_path / "view"):
        server.unmount(str(tmp_path / "view"), lazily=True)


@pytest.fixture(params=["view", "copy", "stream"])
def run(request, dnz, store):
    if request.param == "view":
        require_fuse()
    mode = [] if request.param == "view" else [f"--{request.param}"]
    return lambda script, *words, options=(): dnz(
        "run", "--gz", *mode, *options, "--", "sh", "-c", script, "sh", *words
    )


def stored(path):
    return dnacodecs.decompress(Path(path).read_bytes())


@pytest.mark.parametrize("size", [0, 1, 0xFEFF, 0xFF00, 0xFF01, 2 * 0xFF00, 17 * 0xFF00 - 3])
def test_any_range_is_part_of_one_gzip_file(size):
    rng = random.Random(size)
    text = rng.randbytes(size)
    whole = b"".join(bgzf.pieces(io.BytesIO(text)))
    assert (gzip.decompress(whole), len(whole)) == (text, bgzf.size_for(size))
    edges = [0, 65311, 2 * 65311, len(whole) - 28, len(whole), len(whole) + 70_000]
    for start in {max(edge + step, 0) for edge in edges for step in (-1, 0, 1)}:
        for stop in (start, start + 1, start + rng.randrange(200_000)):
            assert bgzf.read(lambda a, b: text[a:b], size, start, stop) == whole[start:stop]


def test_a_mount_has_the_indexes_that_htslib_would_write(dnz, store):
    require_fuse()
    (store / "x.fa.gz.gzi").write_bytes(bytes(8))
    (store / "x.fa.gz.tbi").write_bytes(b"of another .gz")
    assert dnz("mount", "--gz", "store", "view") == (0, b"", "")
    listed = ["x.dict", "x.fa.gz", "x.fa.gz.fai", "x.fa.gz.gzi"]
    assert sorted(os.listdir("view")) == ["all", "x.bam", *listed]
    assert sorted(os.listdir("view/all")) == ["notes.txt", "x.fa.gz"]
    assert not os.path.exists("view/x.fa") and Path("view/x.bam").read_bytes() == TEXT
    for path in ("view/x.fa.gz", "view/all/x.fa.gz"):
        Path("copy.fa.gz").write_bytes(whole := Path(path).read_bytes())
        assert (gzip.decompress(whole), os.path.getsize(path)) == (TEXT, len(whole))
        pysam.faidx("copy.fa.gz")
        for end in (".fai", ".gzi"):
            assert Path(path + end).read_bytes() == Path("copy.fa.gz" + end).read_bytes()
        with pysam.FastaFile(path) as genome:
            assert genome.fetch("seq0", 190_000, 270_000).encode() == BASES[190_000:270_000]


@pytest.mark.parametrize("given", ["store/x.fa.dnz", "store/all.dnz/x.fa"])
def test_a_command_reads_and_writes_gzip(run, given):
    script = 'test "${1##*/} ${2##*/}" = "x.fa.gz o.fa.gz" && gzip -dc < "$1" | gzip -1 > "$2"'
    assert run(script, given, "o.fa.dnz")[0] == 0
    assert stored("o.fa.dnz") == TEXT
    assert sorted(os.listdir("store")) == ["all.dnz", "x.bam.dnz", "x.fa.dnz"]


@pytest.mark.parametrize("run", ["view", "copy"], indirect=True)
def test_an_input_has_its_own_gzi(run, store):
    (store / "x.fa.gz.gzi").write_bytes(bytes(8))
    assert run('cat "$1.gzi" > gzi; test -s "$1.fai"', "store/x.fa.dnz")[0] == 0
    assert Path("gzi").read_bytes() == bgzf.index(len(TEXT))


@pytest.mark.parametrize("run", ["copy"], indirect=True)
def test_each_kind_of_output(run):
    script = 'gzip < x.fa | tee "$1" "${2%/*}/1.p.fa.gz"; cat x.fa > "$3"'
    assert run(script, "o.bam.dnz", "p.fa.dnz", "q.dnz", options=["-o", "out.fa.dnz"])[0] == 0
    assert stored("out.fa.dnz") == stored("1.p.fa.dnz") == stored("q.dnz") == TEXT
    assert gzip.decompress(stored("o.bam.dnz")) == TEXT
    status, _, said = run("gzip < x.fa | head -c 999", options=["-o", "cut.dnz"])
    assert status == 1 and "gzip is damaged" in said and not Path("cut.dnz").exists()
    assert run('gzip < x.fa | head -c 999 > "$1"', "cut.dnz")[0] == 1
    [kept] = Path().glob("dnz-kept-*/cut.gz")
    assert kept.stat().st_size == 999 and not Path("cut.dnz").exists()


def test_a_damaged_input_fails_and_leaves_nothing(run, store):
    damage(store / "x.fa.dnz")
    assert run('cat "$1" > /dev/null', "store/x.fa.dnz")[0] == 1
    assert sorted(os.listdir(store)) == ["all.dnz", "x.bam.dnz", "x.fa.dnz"]
