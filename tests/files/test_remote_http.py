# ruff: noqa: F811
import gzip
import json
import pickle
import subprocess
import sys
import threading
import traceback

import pytest
from Bio import SeqIO

import dnacodecs
from dnacodecs.cli import main
from dnacodecs.files.inputs import open_source
from dnacodecs.files.paths import without_secrets
from integrations.remote_servers import fasta, sequence_of, web  # noqa: F401

TEXT = fasta(1, 4, 1_000_000)
OTHER = fasta(2, 4, 1_000_000)
REGION = sequence_of(TEXT, 2)[500_000:501_000]


@pytest.fixture(scope="module")
def blob():
    return dnacodecs.compress(TEXT)


def fetch(archive):
    return archive.fetch("r2", 500_000, 501_000)


def test_opening_and_fetching_read_little(web, blob):
    with dnacodecs.Archive(web.put("x.dnz", blob)) as archive:
        assert archive.lengths == [1_000_000] * 4
        assert len(web.ranges) == 2
        web.ranges.clear()
        assert fetch(archive) == REGION
        assert len(web.ranges) == 1
        assert web.bytes_sent() <= 1 << 15


def test_biopython_and_fasta_file_take_urls(web, blob):
    url = web.put("x.fa.dnz", blob)
    assert [len(record) for record in SeqIO.parse(url, "fasta")] == [1_000_000] * 4
    web.token = "open"
    options = {"headers": {"Authorization": web.token}}
    with dnacodecs.FastaFile(url, storage_options=options) as file:
        assert fetch(file) == REGION


def test_a_small_archive_takes_one_request(web):
    with dnacodecs.Archive(web.put("x.dnz", dnacodecs.compress(b">a\nACGT\n"))) as archive:
        assert archive.fetch("a") == "ACGT"
    assert len(web.ranges) == 1


def test_near_ranges_are_merged_and_far_ones_sent_together(web):
    source = open_source(web.put("x", TEXT))
    spans = [(900_000, 10), (200_000, 100), (200_050, 10), (201_000, 7), (500_000, 1), (5, 5)]
    requests = [(offset, memoryview(bytearray(size))) for offset, size in spans]
    web.ranges.clear()
    web.barrier = threading.Barrier(3)  # No reply is sent until all three requests are here.
    source.read(requests)
    assert sorted(web.ranges) == [(200_000, 201_007), (500_000, 500_001), (900_000, 900_010)]
    assert all(buffer == TEXT[offset : offset + len(buffer)] for offset, buffer in requests)


def test_a_long_range_is_shared_between_requests(web, monkeypatch):
    monkeypatch.setattr("dnacodecs.files.remote.sources._MOST_REQUEST", 1 << 20)
    buffer = memoryview(bytearray(len(TEXT)))
    open_source(web.put("x", TEXT)).read([(0, buffer)])
    assert buffer == TEXT
    assert (len(web.ranges), web.bytes_sent()) == (5, len(TEXT))


def test_whole_files_come_through(web, blob, tmp_path):
    dnacodecs.compress_file(web.put("x.fa.gz", gzip.compress(TEXT, 1)), tmp_path / "x.dnz")
    assert (tmp_path / "x.dnz").read_bytes() == blob
    dnacodecs.compress_file(web.put("empty", b""), tmp_path / "empty.dnz")
    assert (tmp_path / "empty.dnz").read_bytes() == dnacodecs.compress(b"")
    with dnacodecs.open(web.put("x.dnz", blob + blob)) as file:
        assert file.read() == TEXT + TEXT
        file.seek(len(TEXT) - 50)
        assert file.read(100) == TEXT[-50:] + TEXT[:50]


@pytest.mark.parametrize("fault", ["whole", "capped", "short", "sizeless", "strict"])
def test_a_server_that_ignores_or_trims_ranges_gives_the_right_bytes(web, blob, fault):
    url, web.always = web.put("x.dnz", blob), fault
    with dnacodecs.Archive(url) as archive, dnacodecs.open(url) as file:
        assert fetch(archive) == REGION
        assert file.read() == TEXT


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("dropped at once", "connection was dropped"),
        ("dropped", "connection was dropped"),
        ("silent", "connection was dropped"),
        ("empty", "sent none of bytes"),
        ("shifted", "did not send bytes"),
        (503, "answered 503"),
    ],
)
def test_a_fault_is_retried_and_then_reported(web, blob, fault, cause):
    url, web.faults = web.put("x.dnz", blob), [fault, None, fault, fault]
    with dnacodecs.Archive(url) as archive:
        web.always = fault
        with pytest.raises(OSError, match=cause) as caught:
            fetch(archive)
        assert caught.value.filename == url
        with pytest.raises(OSError, match=cause):
            dnacodecs.Archive(url)
        web.always = None
        assert fetch(archive) == REGION


def test_a_download_that_breaks_off_is_not_kept(web, blob):
    with dnacodecs.Archive(web.put("x.dnz", blob)) as archive:
        web.always = "whole, dropped"
        with pytest.raises(OSError, match="dropped"):
            fetch(archive)
        web.always = "whole"
        assert fetch(archive) == REGION


@pytest.mark.parametrize("replacement", [OTHER, TEXT[:1000]], ids=["as long", "shorter"])
def test_a_replaced_archive_is_an_error(web, blob, replacement):
    url = web.put("x.dnz", blob)
    with dnacodecs.Archive(url) as archive, dnacodecs.open(url) as file:
        web.put("x.dnz", dnacodecs.compress(replacement))
        with pytest.raises(OSError, match="replaced while it was open"):
            fetch(archive)
        with pytest.raises(OSError, match="replaced while it was open"):
            file.seek(3_000_000)


def test_without_etags_the_checksums_tell(web, blob):
    web.has_etags = False
    with dnacodecs.Archive(web.put("x.dnz", blob)) as archive:
        web.put("x.dnz", blob[::-1])
        with pytest.raises(dnacodecs.CorruptError, match="bad checksum"):
            fetch(archive)


def test_text_is_not_mixed_from_two_versions(web):
    class Replacing:
        def write(self, data):
            web.put("x.fa", OTHER)

    with pytest.raises(OSError, match="replaced while it was open"):
        dnacodecs.compress_file(web.put("x.fa", TEXT), Replacing())


def test_options_reach_the_server_and_survive_pickling(web, blob):
    url, web.token = web.put("x.dnz", blob), "Bearer hunter2"
    with pytest.raises(PermissionError, match="403"):
        dnacodecs.Archive(url)
    archive = dnacodecs.Archive(url, storage_options={"headers": {"Authorization": web.token}})
    assert fetch(pickle.loads(pickle.dumps(archive))) == REGION


@pytest.mark.parametrize("fault", [404, 403, 500, "silent"])
def test_errors_keep_secrets(web, fault):
    web.put("x.dnz", b"text")
    url, web.always = web.address.replace("//", "//me:hunter2@") + "/x.dnz?sig=hunter3", fault
    with pytest.raises(OSError) as caught:
        dnacodecs.Archive(url)
    assert caught.value.filename == f"{web.address}/x.dnz"
    assert "hunter" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://me:p@ss@host/a@b?sig=x&y=z: it failed", "https://host/a@b: it failed"),
        ("url='http://host/x?to=me@there:80'", "url='http://host/x'"),
        ("zip://x::s3://key:secret@bucket/x.zip", "zip://x::s3://bucket/x.zip"),
        ("what?.fa and me@home", "what?.fa and me@home"),
    ],
)
def test_without_secrets(text, shown):
    assert without_secrets(text) == shown


def test_dnz_takes_options_and_prints_no_secrets(web, blob, capsys):
    url, web.token = web.put("x.dnz", blob), "hunter2"
    option = "--storage-option=headers.Authorization=hunter2"
    assert main(["info", "--json", option, f"{url}?sig=hunter3"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["file"], summary["records"]) == (url, 4)
    assert main(["-t", option, web.put("bad.dnz", b"text") + "?sig=hunter3"]) == 1
    problem = "not a .dnz archive: it is plain text"
    assert capsys.readouterr().err == f"dnz: {web.address}/bad.dnz: {problem}\n"
    assert main(["-d", option, url]) == 1
    assert "an HTTP URL cannot be written to" in capsys.readouterr().err


@pytest.mark.parametrize("options", [["hunter2"], ["a={hunter2"], ["a=hunter2", "a.b=1"]])
def test_a_malformed_storage_option_is_not_repeated(options, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["info", "x.dnz", *(f"--storage-option={option}" for option in options)])
    assert "hunter2" not in capsys.readouterr().err


def test_a_missing_extra_is_named(web, monkeypatch):
    with pytest.raises(dnacodecs.OptionError, match="nonesuch"):
        dnacodecs.Archive("nonesuch://x.dnz")
    monkeypatch.setitem(sys.modules, "fsspec", None)
    with pytest.raises(dnacodecs.UnsupportedError, match=r"dnacodecs\[remote\]"):
        dnacodecs.Archive(web.put("x.dnz", b""))


FORKING = """
import os, sys, dnacodecs
archive = dnacodecs.Archive(sys.argv[1])
if child := os.fork():
    assert os.waitpid(child, 0)[1] == 0
print(archive.fetch("r2", 500_000, 501_000), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has threads")
def test_parent_and_child_both_read_after_a_fork(web, blob):
    command = [sys.executable, "-c", FORKING, web.put("x.dnz", blob)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    assert done.stdout.split() == [REGION, REGION]
    assert len(web.ranges) == 4  # Nothing had to be asked for again.
