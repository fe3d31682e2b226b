# ruff: noqa: F811
import io
import os
import traceback
import zipfile

import fsspec
import numpy as np
import pytest

import dnacodecs
from dnacodecs.cli import main
from dnacodecs.files.outputs import open_output
from integrations.remote_servers import (  # noqa: F401
    bucket,
    fasta,
    no_aws_settings,
    s3_options,
    sequence_of,
    web,
)

TEXT = fasta(3, 3, 400_000)
REGION = sequence_of(TEXT, 2)[1000:2000]
PART = 5 << 20
NOISE = np.random.default_rng(0).bytes(2 * PART + 1000)


@pytest.fixture(scope="module")
def blob():
    return dnacodecs.compress(TEXT)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr("dnacodecs.files.remote.uploads._PART_SIZE", PART)


@pytest.fixture
def memory():
    filesystem = fsspec.filesystem("memory")
    yield filesystem
    filesystem.store.clear()


@pytest.mark.parametrize("text", [TEXT, b""], ids=["genome", "empty"])
def test_s3_round_trip(bucket, text):
    key, settings = f"trip{len(text)}.fa", {"storage_options": bucket.options}
    url = dnacodecs.compress_file(bucket.put(key, text), **settings)
    assert bucket.get(f"{key}.dnz") == dnacodecs.compress(text)
    bucket.put(key, b"old")
    with pytest.raises(dnacodecs.OutputExistsError):
        dnacodecs.decompress_file(url, **settings)
    dnacodecs.decompress_file(url, overwrite=True, **settings)
    assert bucket.get(key) == text


def test_s3_regions_and_a_replaced_object(bucket, blob):
    url = bucket.put("regions.dnz", blob)
    with dnacodecs.Archive(url, storage_options=bucket.options) as archive:
        assert archive.fetch("r2", 1000, 2000) == REGION
        bucket.put("regions.dnz", blob[::-1])
        with pytest.raises(OSError, match="replaced while it was open"):
            archive.fetch("r1", 200_000, 201_000)


def test_s3_repeats_a_body_that_breaks_off(no_aws_settings, web, blob):
    web.put("genomes/x.dnz", blob)
    web.faults = ["dropped", None, "dropped"]
    archive = dnacodecs.Archive("s3://genomes/x.dnz", storage_options=s3_options(web.address))
    web.always = "dropped at once"
    with pytest.raises(OSError, match="connection was dropped"):
        archive.fetch("r2", 1000, 2000)
    web.always = None
    assert archive.fetch("r2", 1000, 2000) == REGION


def test_an_upload_in_parts_appears_only_when_whole(bucket, small_parts):
    with open_output("s3://genomes/parts", True, bucket.options) as output:
        output.write(NOISE[:100])
        output.write(NOISE[100:])
        assert bucket.get("parts") is None
    assert bucket.get("parts") == NOISE


def test_a_failed_upload_leaves_things_as_they_were(bucket, small_parts):
    cut_short = dnacodecs.compress(NOISE, 1) + b"\x89DNZ"
    bucket.put("kept", b"old")
    for key, before in (("kept", b"old"), ("never", None)):
        with pytest.raises(dnacodecs.CorruptError):
            dnacodecs.decompress_file(
                io.BytesIO(cut_short),
                f"s3://genomes/{key}",
                threads=1,
                overwrite=True,
                storage_options=bucket.options,
            )
        assert bucket.get(key) == before
    assert not bucket.unfinished_uploads()


def test_an_upload_that_the_store_loses_is_an_error(bucket):
    file = dnacodecs.open("s3://genomes/lost.dnz", "wb", storage_options=bucket.options)
    file.write(TEXT)
    [upload] = bucket.unfinished_uploads()
    bucket.client.abort_multipart_upload(
        Bucket="genomes", Key="lost.dnz", UploadId=upload["UploadId"]
    )
    with pytest.raises(OSError, match=r"lost\.dnz"):
        file.close()
    assert bucket.get("lost.dnz") is None


def test_an_object_that_appears_meanwhile_is_kept(bucket):
    file = dnacodecs.open("s3://genomes/race.dnz", "xb", storage_options=bucket.options)
    bucket.put("race.dnz", b"first")
    with pytest.raises(dnacodecs.OutputExistsError):
        file.close()
    assert bucket.get("race.dnz") == b"first"
    assert not bucket.unfinished_uploads()


@pytest.mark.parametrize(
    ("url", "mode", "error", "cause"),
    [
        ("s3://genomes/absent.dnz", "rb", FileNotFoundError, r"absent\.dnz"),
        ("s3://genomes", "rb", OSError, "names a bucket"),
        ("s3://absent/x.dnz", "wb", FileNotFoundError, "bucket"),
        ("s3://genomes/folder/", "wb", dnacodecs.OptionError, "not an object"),
        ("s3://genomes/x.dnz", "ab", dnacodecs.OptionError, "appended"),
    ],
)
def test_s3_refusals_come_at_opening(bucket, url, mode, error, cause):
    with pytest.raises(error, match=cause):
        dnacodecs.open(url, mode, storage_options=bucket.options)


def test_a_library_error_does_not_repeat_an_option(memory, monkeypatch):
    def refuse(self, path):
        raise RuntimeError(f"bad token\n{self.storage_options['token']}")

    monkeypatch.setattr(type(memory), "info", refuse)
    options = {"token": "hunter2"}
    with pytest.raises(OSError, match=r"bad token \*\*\*") as caught:
        dnacodecs.Archive("memory://x.dnz", storage_options=options)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_dnz_goes_from_the_web_to_s3(bucket, web, blob):
    options = [
        f"s3.endpoint_url={bucket.options['endpoint_url']}",
        's3.client_kwargs={"region_name": "us-east-1"}',
        "s3.anon=False",
        "http.headers.Authorization=open",
    ]
    web.token = "open"
    flags = [f"--storage-option={option}" for option in options]
    assert main([web.put("x.fa", TEXT), "-o", "s3://genomes/web.dnz", *flags]) == 0
    assert bucket.get("web.dnz") == blob


def test_faidx_reads_and_writes_s3(bucket, blob):
    option = f"--storage-option=endpoint_url={bucket.options['endpoint_url']}"
    url = bucket.put("faidx.dnz", blob)
    assert main(["faidx", option, url, "r2:1001-1010", "-o", "s3://genomes/region.fa"]) == 0
    assert bucket.get("region.fa").decode() == f">r2:1001-1010\n{REGION[:10]}\n"


def test_any_other_file_system_works(memory, blob):
    memory.pipe_file("/x.fa", TEXT)
    url = dnacodecs.compress_file("memory://x.fa")
    assert memory.cat_file("/x.fa.dnz") == blob
    assert dnacodecs.Archive(url).fetch("r2", 1000, 2000) == REGION
    with pytest.raises(dnacodecs.OutputExistsError):
        dnacodecs.compress_file("memory://x.fa")
    assert memory.find("/") == ["/x.fa", "/x.fa.dnz"]


def test_any_other_file_system_is_left_clean_by_a_failure(memory, monkeypatch):
    def break_off(self, local, path):
        self.pipe_file(path, b"half")
        raise BrokenPipeError("the line went dead")

    monkeypatch.setattr(type(memory), "put_file", break_off)
    with pytest.raises(OSError, match="the line went dead") as caught:
        dnacodecs.compress_file(io.BytesIO(TEXT), "memory://x.dnz")
    assert not isinstance(caught.value, BrokenPipeError)  # dnz would keep quiet about that.
    assert not memory.find("/")


def test_any_other_file_system_notices_replaced_text(memory):
    class Replacing:
        def write(self, data):
            memory.pipe_file("/x.fa", TEXT.lower() + b"\n")

    memory.pipe_file("/x.fa", TEXT)
    with pytest.raises(OSError, match="replaced while it was open"):
        dnacodecs.compress_file("memory://x.fa", Replacing())


def test_file_urls_and_chains(tmp_path, blob):
    with dnacodecs.open(f"file://{tmp_path}/x.dnz", "wb") as file:
        file.write(TEXT)
    assert os.listdir(tmp_path) == ["x.dnz"]
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as bundle:
        bundle.writestr("inner.dnz", blob)
    for url in (
        f"file://{tmp_path}/x.dnz",
        f"zip://inner.dnz::file://{tmp_path}/all.zip",
        f"simplecache::file://{tmp_path}/x.dnz",
    ):
        assert dnacodecs.Archive(url).fetch("r2", 1000, 2000) == REGION
