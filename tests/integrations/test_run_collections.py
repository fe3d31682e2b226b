"""`dnz run` on a lab's collections: patterns, neighbours, lasting paths and packed outputs."""

import gzip
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pysam
import pytest

import dnacodecs
from dnacodecs.cli import main
from dnacodecs_integrations.run import stable_paths
from faults.forging import windows_of
from integrations.mounts import require_fuse
from samples import dna, fasta, fastq

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it runs POSIX programs")
DNZ = [sys.executable, "-m", "dnacodecs"]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("REF_PATH", str(tmp_path))  # Never the web.
    Path("d/sub").mkdir(parents=True)
    for name in ("b.fa", "a.fa", "sub/c.fa"):
        Path("d", name).write_text(f">{name}\nACGT\n")
    Path("d/a.fa.bwt").write_text("packed\n")
    os.utime("d/a.fa", (1000, 1000))
    dnacodecs.pack("d", "all.dnz")


@pytest.fixture(params=["view", "copy"])
def script(request, capfd):
    if request.param == "view":
        require_fuse()

    def run(text, *arguments, status=0, options=()):
        mode = ["--copy"] * (request.param == "copy")
        assert main(["run", *mode, *options, "--", "sh", "-ec", text, "sh", *arguments]) == status
        return capfd.readouterr().out

    return run


def test_a_pattern_is_an_argument_for_each_file(script):
    names = 'for word; do echo "$word" | sed "s|/[^,]*/||g"; done'
    found = script(names, "all.dnz/*.fa", "-Iall.dnz/**/[ac].fa", "x=all.dnz/?.fa,all.dnz/sub/*")
    assert found.split() == ["a.fa", "b.fa", "-Ia.fa", "-Ic.fa", "x=a.fa,b.fa,c.fa"]
    assert script("echo ran", "all.dnz/*.gb", status=1) == ""


def test_a_packed_index_is_seen_and_can_be_made_again(script):
    assert script('cat "$1.bwt"; echo new > "$1.bwt"', "all.dnz/a.fa") == "packed\n"
    Path("later.fa").write_text(">x\nA\n")
    dnacodecs.pack("later.fa", "all.dnz", append=True)
    assert script('cat "$1.bwt"; date -r "$1" +%s', "all.dnz/a.fa") == "new\n1000\n"
    assert os.listdir("all") == ["a.fa.bwt"]


@pytest.mark.parametrize("asked", [["x.dnz/x.bed.gz"], ["x.dnz/*.gz"], ["x.dnz/x.bed", "--gz"]])
def test_a_gz_has_its_very_bytes_beside_its_index(script, asked):
    Path("x.bed").write_text("".join(f"c\t{at}\t{at + 5}\n" for at in range(0, 300_000, 7)))
    pysam.tabix_index("x.bed", preset="bed")
    dnacodecs.pack(["x.bed.gz", "x.bed.gz.tbi"], "x.dnz")
    assert "x.bed" in dnacodecs.Collection("x.dnz")
    script('cmp "$1" x.bed.gz; cmp "$1.tbi" x.bed.gz.tbi', asked[0], options=asked[1:])


def test_a_gz_of_ours_is_not_shown_with_the_index_of_another(script):
    pysam.tabix_compress("d/a.fa", "a.fa.gz")
    Path("a.fa.gz.tbi").write_text("offsets")
    dnacodecs.pack(["a.fa.gz", "a.fa.gz.tbi"], "x.dnz", exact=False)
    script('zcat "$1" | cmp - d/a.fa; test ! -e "$1.tbi"', "x.dnz/a.fa", options=["--gz"])


def test_paths_are_the_same_on_every_run_and_private(script, monkeypatch):
    work = 'echo "$1" "$2"; realpath "$1"; : > "$2"'
    first = script(work, "all.dnz/a.fa", "o.txt.dnz")
    os.remove("o.txt.dnz")
    again = script(work, "./d/../all.dnz/a.fa", "o.txt.dnz")
    assert first.split()[:2] == again.split()[:2]
    path = Path(first.split()[0])
    assert not os.path.lexists(path.parent) and path.parents[1].stat().st_mode & 0o777 == 0o700
    assert stable_paths.archive_at(str(path))[1] == os.path.realpath("all.dnz") + "/a.fa"


def test_a_folder_that_others_can_enter_is_not_used(script, monkeypatch, tmp_path):
    monkeypatch.setattr(stable_paths, "_PARENT", str(tmp_path))
    os.mkdir(stable_paths.root())
    os.chmod(stable_paths.root(), 0o777)
    assert not script('echo "$1"; cat "$1"', "all.dnz/a.fa").startswith(stable_paths.root())


def test_runs_at_once_have_one_path_or_say_so():
    Path("inner").write_text('echo "$1"; cat "$1" "$2"')
    outer = f'echo "$1"; {" ".join(DNZ)} run sh inner "$3z/a.fa" "$2"; cat "$1"'
    command = [*DNZ, "run", "sh", "-ec", outer, "sh", "all.dnz/a.fa", "all.dnz/b.fa", "all.dn"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    one, other, *texts = done.stdout.split()
    assert texts == [">a.fa", "ACGT", ">b.fa", "ACGT", ">a.fa", "ACGT"]
    assert (one == other) != ("another run has its usual path" in done.stderr)


@pytest.mark.skipif(not shutil.which("samtools"), reason="samtools is not installed")
def test_a_cram_finds_its_reference_by_the_path_that_it_recorded(script):
    bases = dna(5000)
    Path("my ref.fa.dnz").write_bytes(dnacodecs.compress(fasta([bases])))
    read = f"r\t0\tseq0\t11\t60\t50M\t*\t0\t0\t{bases[10:60].decode()}\t{'I' * 50}"
    Path("x.sam").write_text(f"@SQ\tSN:seq0\tLN:5000\n{read}\n")
    script('samtools view -C -T "$1" -o x.cram x.sam', "my ref.fa.dnz")
    dnacodecs.pack("x.cram", "results.dnz")
    for cram in ("x.cram", "results.dnz/x.cram"):
        assert script('samtools view "$1"', cram).startswith(read)


def test_outputs_are_packed_together_with_what_is_beside_them(script):
    for mate in (1, 2):
        Path(f"x_{mate}.fq").write_bytes(fastq([dna(100, 2 * at + mate) for at in range(2000)]))
    work = 'cat x_1.fq > "$1"; cat x_2.fq > "${2#-O}"; echo i > "$1.idx"; echo s > "$3"'
    script(work, "out.dnz/x_1.fq", "-Oout.dnz/x_2.fq", "out.dnz/qc/s.txt")
    texts = {name: file.read() for name, file in dnacodecs.Collection("out.dnz").items()}
    mates = {name: Path(name).read_bytes() for name in ("x_1.fq", "x_2.fq")}
    assert texts == mates | {"x_1.fq.idx": b"i\n", "qc/s.txt": b"s\n"}
    assert any(w.links and w.links.mate_blocks for w, _ in windows_of(Path("out.dnz").read_bytes()))
    dnacodecs.pack(mates, "usual.dnz")
    assert os.stat("out.dnz").st_mode == os.stat("usual.dnz").st_mode and not Path("out").exists()
    script('echo x | gzip > "$1"', "gz.dnz/x.txt.gz")
    assert gzip.decompress(dnacodecs.Collection("gz.dnz").open_original("x.txt").read()) == b"x\n"
    script('echo x > "$1"; exit 3', "failed.dnz/x.fq", status=3)
    script('echo x > "$1"', "bad.dnz/../x.fq", status=1)
    script(":", "none.dnz/x.fq", status=1)
    assert not [*Path().glob("failed*"), *Path().glob("bad*"), *Path().glob("none*")]


def test_an_output_that_is_written_in_order_takes_no_plain_room(capfd):
    require_fuse()
    Path("x.fa").write_bytes(text := fasta([dna(2_000_000)]))
    work = 'cat x.fa > "$1"; cat x.fa >> "$1"; du -k "$1"'
    assert main(["run", "--", "sh", "-ec", work, "sh", "o.fa.dnz"]) == 0
    assert int(capfd.readouterr().out.split()[0]) < 100
    assert dnacodecs.decompress(Path("o.fa.dnz").read_bytes()) == 2 * text


@pytest.mark.parametrize(
    "then",
    [
        'printf X | dd of="$1" bs=1 seek=3 conv=notrunc 2> /dev/null',
        'printf X | dd of="$1" bs=1 seek=99 2> /dev/null',
        'head -c 4 "$1" > t; cat t >> "$1"',
        'printf new > "$1"',
        'mv "$1" "$1.t"; tr a b < "$1.t" > "$1"; rm "$1.t"',
        'printf other > "$1.t"; mv "$1.t" "$1"',
        'rm "$1"; printf again > "$1"',
    ],
)
def test_an_output_may_be_used_in_any_other_way(then):
    require_fuse()
    work = ["sh", "-ec", f'echo abcdefgh > "$1"; {then}', "sh"]
    subprocess.run([*work, "plain.txt"], check=True)
    assert main(["run", "--", *work, "o.txt.dnz"]) == 0
    assert dnacodecs.decompress(Path("o.txt.dnz").read_bytes()) == Path("plain.txt").read_bytes()


def test_without_a_namespace_a_path_is_numbered_until_its_run_has_died(monkeypatch, tmp_path):
    monkeypatch.setattr(stable_paths, "_PARENT", str(tmp_path))
    runs = [stable_paths.StablePaths() for _ in range(3)]

    def publish(run):
        return Path(run.publish([("key", str(tmp_path / "d"))], may_isolate=False)[0]).name

    assert [publish(run) for run in runs[:2]] == ["key", "key++2"]
    os.close(runs[0]._lock)
    assert publish(runs[2]) == "key" and Path(stable_paths.root(), "key++2/a.fa").exists()
    for run in runs[1:]:
        run.withdraw()
    assert not os.listdir(stable_paths.root())
