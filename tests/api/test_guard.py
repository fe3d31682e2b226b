"""Nothing removes, replaces or shows an only copy."""

import errno
import fcntl
import gzip
import io
import os
import signal
import stat
import struct
import subprocess
import sys
import tarfile
import threading
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs.files import bgzf, local, paths, zips
from faults.processes import DNZ, PATIENCE
from samples import dna, fasta

TEXT, OTHER = fasta([dna(6000)]), b">b\nGGCC\n"


@pytest.fixture(autouse=True)
def _files(dnz):
    Path("x.fa").write_bytes(TEXT)
    Path("y.fa").write_bytes(OTHER)
    before = os.umask(0o022)
    yield
    os.umask(before)


def content(path):
    return dnacodecs.decompress(Path(path).read_bytes())


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def bgzipped(text):
    blocks = bgzf.BgzfWriter((file := io.BytesIO()).write)
    blocks.write(text)
    blocks.finish()
    return file.getvalue()


def zipped(name, text, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as bundle:
        bundle.writestr(name, text)
    return file.getvalue()


def tarred(*files, **options):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w", **options) as bundle:
        for path in files:
            bundle.add(path)
    return file.getvalue()


@pytest.mark.parametrize("form", ["{}", "file://{}", "simplecache::file://{}"])
@pytest.mark.parametrize("words", [["--rm"], ["pack", "-o", "all.dnz"]])
def test_a_reference_is_not_stored_against_itself(dnz, form, words):
    status, _, said = dnz(*words, "--ref", form.format(os.path.abspath("x.fa")), "x.fa")
    assert status == 1 and "is the reference too" in said
    assert sorted(os.listdir()) == ["x.fa", "y.fa"]


@pytest.mark.parametrize("words", [["x.fa"], ["-o", "x.fa.dnz"], ["x.fa", "-o", "z.dnz"]])
def test_the_archive_of_the_reference_stands_alone(dnz, words):
    assert dnz("--ref", "x.fa", *words, stdin=TEXT)[0] == 0
    os.remove("x.fa")
    assert content("z.dnz" if "z.dnz" in words else "x.fa.dnz") == TEXT


def test_a_collection_does_not_take_in_the_reference_that_it_finds(dnz):
    Path("s.fa").write_bytes(TEXT + OTHER)
    assert dnz("pack", "--ref", "x.fa", "-o", "all.dnz", "s.fa")[0] == 0
    assert "is the reference too" in dnz("pack", "-a", "-o", "all.dnz", "x.fa")[2]


def test_what_an_append_cuts_off_is_kept(dnz):
    dnz("pack", "-o", "all.dnz", "y.fa")
    size = os.path.getsize("all.dnz")
    dnz("pack", "--rm", "-a", "-o", "all.dnz", "x.fa")
    Path("all.dnz").write_bytes(cut := Path("all.dnz").read_bytes()[:-3])
    for words in ["unpack", "-C", "back"], ["pack", "-o", "copy.dnz"]:
        status, _, said = dnz(*words, "all.dnz")
        assert status == 1 and "cut short" in said
    assert Path("back/y.fa").read_bytes() == OTHER
    Path("z.fa").write_bytes(OTHER)
    assert "moved to all.dnz.cut" in dnz("pack", "-a", "-o", "all.dnz", "z.fa")[2]
    assert Path("all.dnz").read_bytes()[:size] + Path("all.dnz.cut").read_bytes() == cut


def test_appends_take_turns_where_flock_binds_nobody(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    dnacodecs.compress_file("y.fa", "all.dnz")
    first, second = (dnacodecs.open("all.dnz", "ab") for _ in range(2))
    first.write(TEXT), second.write(OTHER)
    other, copy = threading.Thread(target=second.close), local._copy

    def let_in(file, output):
        if other.ident is None:
            other.start(), other.join(0.3)
        copy(file, output)

    monkeypatch.setattr(local, "_copy", let_in)
    first.close(), other.join()
    assert content("all.dnz") == OTHER + TEXT + OTHER


@pytest.mark.parametrize(
    ("call", "mode", "number"),
    [("link", "xb", errno.EEXIST), ("link", "ab", errno.EEXIST), ("replace", "wb", errno.ENOENT)],
)
def test_a_call_that_took_effect_and_then_failed(monkeypatch, call, mode, number):
    real = getattr(os, call)

    def twice(*names):
        real(*names)
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, call, twice)
    with dnacodecs.open("x.dnz", mode) as file:
        file.write(TEXT)
    assert content("x.dnz") == TEXT and len(os.listdir()) == 3


def test_two_spellings_are_one_entry_unless_both_are_listed(monkeypatch):
    Path("X.fa").touch()
    assert not paths.is_same_file("x.fa", "X.fa")
    monkeypatch.setattr(os, "listdir", lambda folder: ["x.fa"])
    assert paths.is_same_file("x.fa", "X.fa")


@pytest.mark.parametrize(
    ("ending", "status", "text"),
    [
        ("pass", 0, b">new"),
        ("sys.exit('bad input')", 120, OTHER),
        ("raise SystemExit(2)", 120, OTHER),
        ("sys.exit(0)", 120, OTHER),
        ("with file: sys.exit(0)", 0, b">new"),
        ("with file: sys.exit(3)", 3, OTHER),
    ],
)
def test_a_program_that_exits_replaces_an_archive_only_on_success(ending, status, text):
    dnacodecs.compress_file("y.fa")
    program = "import dnacodecs, sys; file = dnacodecs.open('y.fa.dnz', 'wt'); file.write('>new')"
    done = subprocess.run([sys.executable, "-c", f"{program}\n{ending}"], capture_output=True)
    assert (done.returncode, content("y.fa.dnz")) == (status, text)
    assert (b"without closing it" in done.stderr) == (status == 120)


def test_a_generator_that_is_closed_completes_its_archive():
    def sink():
        with dnacodecs.open("x.dnz", "wb") as file:
            while True:
                file.write((yield))

    next(writer := sink())
    writer.send(TEXT), writer.close()
    assert content("x.dnz") == TEXT


def test_ctrl_c_ends_the_process_by_its_signal():
    job = subprocess.Popen(
        [*DNZ, "-o", "x.dnz"],
        stdin=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with job.stdin:
        job.stdin.write(TEXT * 100), job.stdin.flush()
        job.send_signal(signal.SIGINT)
        assert job.wait(PATIENCE) == -signal.SIGINT
    assert len(os.listdir()) == 2


@pytest.mark.parametrize(
    ("name", "inside"), [("x.bam", b"BAM\1"), ("x.rds", b"X\n"), ("-", b"BCF\2")]
)
def test_a_file_that_is_only_of_use_compressed_keeps_its_bytes(dnz, name, inside):
    Path(name).write_bytes(data := bgzipped(inside + TEXT))
    words = ["-o", "./-.dnz"] if name == "-" else ["--rm", name]
    assert dnz(*words, stdin=data)[0] == 0 and content(name + ".dnz") == data


@pytest.mark.parametrize("given", ["d", "d.tar", "d.zip"])
def test_bgzf_beside_its_index_keeps_its_bytes(dnz, given):
    os.mkdir("d")
    for name in "a.bed.gz", "a.bed.gz.csi", "b.bed.gz":
        Path("d", name).write_bytes(data := bgzipped(b"c\t1\t9\n"))
    Path("d.tar").write_bytes(tarred("d"))
    zipfile.main(["-c", "d.zip", "d"])
    assert dnz("pack", "-o", "all.dnz", given)[0] == dnz("unpack", "all.dnz", "-C", "b")[0] == 0
    found = {path.name: path.read_bytes() for path in Path("b").rglob("*.*")}
    assert (found["a.bed.gz"], found["b.bed"]) == (data, b"c\t1\t9\n")


def test_sequence_after_the_last_member_is_not_dropped(dnz):
    Path("z.fa.gz").write_bytes(gzip.compress(TEXT) + OTHER)
    assert "plain sequence follows" in dnz("z.fa.gz")[2] and not os.path.exists("z.fa.dnz")


@pytest.mark.parametrize("parts", ["ZZ", "tZ", "Zt"])
def test_a_zip_with_unlisted_bytes_is_refused(dnz, parts):
    Path("x.zip").write_bytes(b"".join(zipped("a", TEXT) if p == "Z" else OTHER for p in parts))
    status, _, said = dnz("pack", "--rm", "-o", "all.dnz", "x.zip")
    assert status == 1 and "belong to no file" in said and os.path.exists("x.zip")


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_member_is_streamed_and_checked(dnz, method):
    bundle = zipfile.ZipFile(io.BytesIO(zipped("a", bytes(30 << 20), method)))
    tracemalloc.start()
    with zips.open_member(bundle, bundle.getinfo("a")) as file:
        assert file.read(100) == bytes(100) and tracemalloc.get_traced_memory()[1] < 15 << 20
    tracemalloc.stop()
    Path("x.zip").write_bytes(data := zipped("a", TEXT, method))
    assert dnz("pack", "-o", "all.dnz", "x.zip")[0] == 0 and content("all.dnz") == TEXT
    Path("x.zip").write_bytes(data.replace(struct.pack("<I", zlib.crc32(TEXT)), bytes(4)))
    assert "checksum" in dnz("pack", "-f", "-o", "all.dnz", "x.zip")[2]


@pytest.mark.parametrize(
    ("stored", "field", "name"),
    [(b"\xc3\xa9", None, "\xe9"), (b"\x82a", None, "\xe9a"), (b"__", "\u57fa", "\u57fa")],
)
def test_names_in_a_zip(stored, field, name):
    member = zipfile.ZipInfo("QQ")
    if field:
        member.extra = struct.pack("<HHBI", 0x7075, 8, 1, zlib.crc32(stored)) + field.encode()
    Path("x.zip").write_bytes(zipped(member, OTHER).replace(b"QQ", stored))
    assert list(dnacodecs.Collection(dnacodecs.pack("x.zip", "all.dnz"))) == [name]


def test_the_end_of_a_tar(dnz):
    whole = tarred("y.fa", format=tarfile.USTAR_FORMAT)
    for data, status, is_removed in [
        (gzip.compress(whole).ljust(10240, b"\0"), 0, True),
        (whole[:2048].ljust(10240, b"\xaa"), 0, False),
        (whole[:2048] + whole, 1, False),
        (whole + OTHER, 1, False),
    ]:
        Path("x.tgz").write_bytes(data)
        assert dnz("pack", "-f", "-o", "all.dnz", "x.tgz")[0] == status
        dnz("pack", "-f", "--rm", "-o", "all.dnz", "x.tgz")
        assert os.path.exists("x.tgz") != is_removed


def test_a_tar_from_a_pipe_with_a_sparse_name(dnz):
    member = tarfile.TarInfo("stand-in")
    member.pax_headers = {"GNU.sparse.name": "real", "path": "stand-in"}
    reading, writing = os.pipe()
    with open(writing, "wb") as file, tarfile.open(fileobj=file, mode="w|") as bundle:
        bundle.addfile(member)
    assert dnz("pack", "-o", "all.dnz", f"/dev/fd/{reading}")[0] == 0
    os.close(reading)
    assert list(dnacodecs.Collection("all.dnz")) == ["real"]


@pytest.mark.parametrize("given", ["d/p.fa", "d", "closed", "p.tar"])
@pytest.mark.parametrize("before", [[], ["-f"], ["-a"]])
def test_a_private_file_is_no_more_readable_in_a_collection(dnz, given, before):
    for folder, modes in {"d": (0o755, 0o600), "closed": (0o700, 0o644)}.items():
        os.mkdir(folder, modes[0])
        Path(folder, "p.fa").touch(modes[1])
    Path("p.tar").write_bytes(tarred("d"))
    if before:
        assert dnz("pack", "-o", "all.dnz", "y.fa")[0] == 0 and mode_of("all.dnz") == 0o644
    assert dnz("pack", *before, "-o", "all.dnz", "x.fa", given)[0] == 0
    assert mode_of("all.dnz") == 0o600


def test_what_is_made_from_a_private_file_is_private(dnz):
    os.chmod("x.fa", 0o640)
    with open("x.fa", "rb") as file:
        dnacodecs.compress_file(file, "x.dnz")
    assert dnz("faidx", "x.dnz", "-o", "index")[0] == 0
    assert mode_of("x.dnz") == mode_of("index") == 0o640


@pytest.mark.parametrize(
    "url",
    [
        "https://host/my x.dnz?sig=SECRET",
        "https://host/x.dnz?name=my big file&sig=SECRET",
        "ftp://me:SECRET@host/my x.dnz",
    ],
)
def test_a_url_loses_its_secrets(url):
    assert "SECRET" not in paths.shown(url) and paths.shown(url).endswith("x.dnz")
    said = "500, url='{}': is it there? see a=b"
    assert paths.without_secrets(said.format(url)) == said.format(paths.shown(url))


def test_a_password_with_a_slash_is_not_shown():
    assert paths.shown("ftp://me:SE/CRET@host/x") == "ftp://host/x"
    assert paths.shown("http://host:80/a@b") == "http://host:80/a@b"


def test_run_does_not_replace_the_reference_of_an_input(dnz):
    Path("s.fa").write_bytes(TEXT + OTHER)
    assert dnz("--rm", "x.fa")[0] == dnz("--ref", "x.fa.dnz", "s.fa")[0] == 0
    status, _, said = dnz("run", "-f", "-o", "x.fa.dnz", "--", "cat", "s.fa.dnz")
    assert status == 1 and "same file as the reference" in said and content("x.fa.dnz") == TEXT
