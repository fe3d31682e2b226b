"""`dnz` behaves as users of gzip and zstd expect."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dnacodecs
from samples import dna, fasta

TEXT = fasta([dna(3000) + b"NN", dna(500)])
COMMAND = [sys.executable, "-m", "dnacodecs"]


@pytest.fixture
def source(dnz):
    Path("x.fa").write_bytes(TEXT)
    return Path("x.fa")


def test_the_input_is_kept_and_nothing_is_overwritten(dnz, source):
    assert dnz(source) == (0, b"", "")
    assert dnz("-dc", "x.fa.dnz") == (0, TEXT, "")
    for words in ([source], ["-d", "x.fa.dnz"]):
        status, _, error = dnz(*words)
        assert (status, error.count("\n"), "already exists" in error) == (1, 1, True)
        assert dnz(*words, "-kf")[0] == 0
    assert (sorted(os.listdir()), source.read_bytes()) == (["x.fa", "x.fa.dnz"], TEXT)


def test_rm_each_way(dnz):
    Path("x.fa.gz").write_bytes(gzip.compress(TEXT))
    assert (dnz("--rm", "--text", "x.fa.gz")[0], os.listdir()) == (0, ["x.fa.dnz"])
    assert (dnz("-d", "--rm", "x.fa.dnz")[0], os.listdir()) == (0, ["x.fa"])
    assert Path("x.fa").read_bytes() == TEXT


@pytest.mark.parametrize(
    ("words", "method"),
    [
        (["--fast"], {"level": 1}),
        (["-6", "-T1"], {"level": 6}),
        (["--best"], {"level": 9}),
        (
            ["-", "--codec", "twobit", "-O", "window=1K"],
            {"codec": "twobit", "options": {"window": 1024}},
        ),
    ],
)
def test_pipes_and_methods(dnz, words, method):
    assert dnz(*words, stdin=TEXT) == (0, dnacodecs.compress(TEXT, **method), "")


def test_many_files_go_on_after_a_failure(dnz, source):
    status, blob, error = dnz("-c", source, "missing\x1b[2J\n", source)
    assert (status, error) == (1, "dnz: missing\\x1b[2J\\n: No such file or directory\n")
    assert dnz("-d", stdin=blob) == (0, TEXT * 2, "")


def test_a_bad_archive_fails_in_one_line_and_leaves_nothing(dnz):
    Path("good.dnz").write_bytes(blob := dnacodecs.compress(TEXT))
    assert "OK" in dnz("-tv", "good.dnz")[2]
    for bad, why in (
        (blob[:-9], "cut short"),
        (blob[:200] + b"?" + blob[201:], "checksum"),
        (TEXT, "not a .dnz"),
    ):
        Path("bad.dnz").write_bytes(bad)
        for flag in ("-d", "-t"):
            status, _, error = dnz(flag, "bad.dnz")
            assert (status, error.count("\n"), why in error) == (1, 1, True)
    assert sorted(os.listdir()) == ["bad.dnz", "good.dnz"]


@pytest.mark.parametrize(
    "words",
    [
        "--nonsense",
        "-O window",
        "-O window=0",
        "--codec none",
        "-T -1",
        "-o a x.fa",
        "--rm -c",
        "-c -o a",
    ],
)
def test_usage_errors(dnz, source, words):
    status, _, error = dnz(*words.split(), source)
    assert (status, error.count("\n"), os.listdir()) == (2, 1, ["x.fa"])


def test_info(dnz, source):
    dnz(source)
    info = json.loads(dnz("info", "--json", "x.fa.dnz")[1])
    assert (info["records"], info["bases"], info["original_bytes"]) == (2, 3502, len(TEXT))
    assert sum(info["streams"].values()) == info["archive_bytes"] == os.path.getsize("x.fa.dnz")
    assert 3500 / 4 < info["streams"]["bases"] < 3500 / 4 + 40
    assert b"2 records, 3,502 bases" in dnz("info", "x.fa.dnz")[1]


def test_codecs(dnz):
    status, listing, _ = dnz("codecs", "repeat")
    assert (status, b"level 2, 3, 4, 5, 6" in listing, b"effort=2" in listing) == (0, True, True)


def test_bench(dnz, source):
    pytest.importorskip("matplotlib")
    source = source.rename("$\\x$.fa")
    status, out, _ = dnz(
        "bench", "-l", "1", "--codec", "repeat", "--json", "--plot", "p.png", source
    )
    sizes = {row["method"]: row["compressed_bytes"] for row in json.loads(out)}
    assert (status, list(sizes)) == (0, ["dnz -1", "repeat", "gzip -6", "xz -6", "zstd -3"])
    assert sizes["dnz -1"] == len(dnacodecs.compress(TEXT, 1))
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
@pytest.mark.parametrize(
    ("typed", "offered"), [("fai", "faidx"), ("info --js", "--json"), ("--codec tw", "twobit")]
)
def test_completion(dnz, typed, offered):
    script = dnz("completion", "bash")[1].decode()
    script += f"COMP_WORDS=(dnz {typed}); COMP_CWORD={len(typed.split())}; _dnz; echo $COMPREPLY"
    assert subprocess.check_output(["bash", "-c", script], text=True) == f"{offered}\n"


def test_a_closed_pipe_is_silent(tmp_path):
    (tmp_path / "a.dnz").write_bytes(dnacodecs.compress(TEXT * 500))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "-dc", tmp_path / "a.dnz"], **pipes) as process:
        assert process.stdout.read(5) == b">seq0"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs GNU tar")
def test_tar(source):
    tar = ["tar", "-I", " ".join(COMMAND), "-f", "a.tar.dnz"]
    subprocess.run([*tar, "-c", source], check=True)
    assert subprocess.check_output([*tar, "-xO"]) == TEXT


def imported_by(code):
    listing = subprocess.check_output(
        [sys.executable, "-c", f"import sys\n{code}\nprint(*sys.modules)"], text=True
    )
    return set(listing.split())


def test_start_up_stays_light(source):
    heavy = {"numba", "Bio", "pysam"}
    assert not imported_by("import dnacodecs") & {*heavy, "numpy", "pluggy"}
    use = "import dnacodecs; dnacodecs.decompress(dnacodecs.compress(b'>a\\nACGT', 1))"
    imported_by(use)  # The kernels are cached from here on.
    used = imported_by(use)
    assert not used & heavy
    assert {name.split(".")[1] for name in used if name.count(".") > 1 and "_plugins" in name} == {
        "twobit"
    }
