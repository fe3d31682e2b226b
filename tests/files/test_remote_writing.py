# ruff: noqa: F811
"""Outputs on stores whose renames, permissions and uploads are not the usual ones."""

import io

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from s3fs import S3FileSystem

import dnacodecs
from dnacodecs.files.outputs import open_output
from dnacodecs.files.remote import uploads
from integrations.remote_servers import bucket, no_aws_settings  # noqa: F401

TEXT = b">a\nACGT\n"


@pytest.fixture
def memory():
    filesystem = fsspec.filesystem("memory")
    yield filesystem
    filesystem.store.clear()


def write(url, overwrite=True, options=None):
    with open_output(url, overwrite, options) as output:
        output.write(b"new")


def files(memory):
    return {name: memory.cat_file(name) for name in memory.find("/")}


@pytest.mark.parametrize("name", ["/d/what?.dnz", "/d/s[1].dnz", "/d/*", "/[d]/s1.dnz"])
def test_a_name_is_never_a_pattern(memory, name):
    others = {"/d/whats.dnz": b"1", "/d/s1.dnz": b"2"}
    memory.pipe(others)
    dnacodecs.compress_file(io.BytesIO(TEXT), f"memory://{name}")
    assert dnacodecs.Archive(f"memory://{name}").fetch("a") == "ACGT"
    write(f"memory://{name}")
    assert files(memory) == others | {name: b"new"}


def test_a_store_that_silently_will_not_rename_onto_a_file(memory, monkeypatch):
    def rename(self, source, target):
        if target not in self.store:
            self.store[target] = self.store.pop(source)

    monkeypatch.setattr(MemoryFileSystem, "mv", rename, raising=False)
    memory.pipe_file("/x", b"old")
    with pytest.raises(OSError, match="remove any old file first"):
        write("memory://x")
    assert files(memory) == {"/x": b"old"}


@pytest.mark.parametrize("before", [{}, {"/x": b"old"}])
@pytest.mark.parametrize("method", ["mv", "put_file"])
def test_a_store_that_does_nothing_is_found_out(memory, monkeypatch, before, method):
    memory.pipe(before)
    monkeypatch.setattr(MemoryFileSystem, method, lambda *_: None, raising=False)
    with pytest.raises(OSError, match=r"did not rename|does not have the file"):
        write("memory://x")
    assert files(memory) == before


def test_an_object_store_is_written_by_the_final_name(memory, monkeypatch):
    sent, put = [], MemoryFileSystem.put_file
    monkeypatch.setattr(MemoryFileSystem, "async_impl", True)
    monkeypatch.setattr(MemoryFileSystem, "mv", fsspec.AbstractFileSystem.mv)
    monkeypatch.setattr(
        MemoryFileSystem, "put_file", lambda *call: sent.append(call[2]) or put(*call)
    )
    write("memory://x")
    assert (sent, files(memory)) == (["/x"], {"/x": b"new"})


def test_a_folder_is_not_replaced(memory):
    memory.pipe_file("/d/x", b"old")
    with pytest.raises(dnacodecs.OptionError, match="folder"):
        write("memory://d")


def test_s3_without_the_right_to_list(bucket, monkeypatch):
    async def call(self, method, *args, **kwargs):
        if method == "head_object":
            raise PermissionError("Forbidden")
        return await real(self, method, *args, **kwargs)

    real = S3FileSystem._call_s3
    monkeypatch.setattr(S3FileSystem, "_call_s3", call)
    write("s3://genomes/unlisted", False, bucket.options)
    assert bucket.get("unlisted") == b"new"
    bucket.put("unlisted", b"old")
    with pytest.raises(dnacodecs.OutputExistsError):
        write("s3://genomes/unlisted", False, bucket.options)
    assert bucket.get("unlisted") == b"old"


@pytest.mark.parametrize(
    ("options", "sizes"), [({}, [4, 8, 8]), ({"fixed_upload_size": True}, [4, 4, 4, 4, 4])]
)
def test_s3_parts_grow_unless_their_size_is_fixed(bucket, monkeypatch, options, sizes):
    monkeypatch.setattr(uploads, "_PART_SIZE", 4)
    monkeypatch.setattr(uploads, "_PARTS_OF_A_SIZE", 1)
    monkeypatch.setattr("moto.s3.models.S3_UPLOAD_PART_MIN_SIZE", 1)
    sent, real = [], S3FileSystem._call_s3

    async def call(self, method, *args, **kwargs):
        if method == "upload_part":
            sent.append(len(kwargs["Body"]))
        return await real(self, method, *args, **kwargs)

    monkeypatch.setattr(S3FileSystem, "_call_s3", call)
    with open_output("s3://genomes/sized", True, bucket.options | options) as output:
        output.write(bytes(range(20)))
    assert (sent, bucket.get("sized")) == (sizes, bytes(range(20)))
