"""A folder comes back as it was, however it is stored."""

import bz2
import gzip
import hashlib
import io
import json
import os
import random
import shutil
import stat
import tarfile
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs.api.collections import arrangement, bundles, repack
from dnacodecs.api.collections.inputs import InputFile
from dnacodecs.container.entries import SYMLINK, Entry
from dnacodecs.container.indexed import read_directory
from dnacodecs.files.inputs import open_source
from reference_decoder import entries_of
from rlz.populations import Pipe
from samples import dna, fasta, fastq, mutated

pytestmark = pytest.mark.filterwarnings("ignore:.*zero bytes after the last")

GENOME, NOISE = dna(300_000), random.Random(1).randbytes(50_000)
READS = fastq([dna(100, seed) for seed in range(300)])
FILES = {
    "a.fa": fasta([GENOME]),
    "a.fq.gz": gzip.compress(READS, 4) + gzip.compress(READS, 1) + b"\0\0",
    "b.fa": fasta([mutated(GENOME, 0.001)]),
    "b.fq": READS,
    "b.fq.gz": gzip.compress(READS * 4),
    "c.txt.bz2": bz2.compress(b"notes"),
    "empty": b"",
    "sub/again.fq.gz": gzip.compress(READS, 4) + gzip.compress(READS, 1) + b"\0\0",
    "sub/noise.bin": NOISE,
    "sub/noise.copy": NOISE,
}


@pytest.fixture(autouse=True)
def _folder(dnz):
    os.makedirs("d/sub/nothing")
    for name, data in FILES.items():
        Path("d", name).write_bytes(data)
    os.link("d/b.fa", "d/sub/hard.fa")
    for link, target in {
        "latest": "b.fa",
        "r.fq.gz": "a.fq.gz",
        "sub/up": "..",
        "gone": "x",
    }.items():
        os.symlink(target, f"d/{link}")
    for number, path in enumerate(sorted(Path("d").rglob("*"))):
        os.utime(path, ns=(0, 10**18 + number), follow_symlinks=False)
    os.chmod("d/a.fa", 0o755), os.chmod("d/b.fq", 0o444), os.chmod("d/sub", 0o751)


def tree(top, to_the=1):
    found = {}
    for folder, folders, files in os.walk(top):
        for path in (os.path.join(folder, name) for name in folders + files):
            status = os.lstat(path)
            is_file = stat.S_ISREG(status.st_mode)
            content = (
                Path(path).read_bytes() if is_file else os.path.islink(path) and os.readlink(path)
            )
            links = status.st_nlink * is_file
            found[os.path.relpath(path, top)] = (
                status.st_mode,
                status.st_mtime_ns // to_the,
                links,
                content,
            )
    return found


def unpacked(dnz, *words):
    shutil.rmtree("back", ignore_errors=True)
    assert dnz("unpack", "all.dnz", "-C", "back", *words) == (0, b"", "")
    return tree("back")


def texts():
    with dnacodecs.Collection("all.dnz") as files:
        return {name: archive.read() for name, archive in files.items()}


def test_what_is_removed_comes_back(dnz):
    before = tree("d")
    status, _, said = dnz("pack", "--rm", "-o", "all.dnz", "d")
    assert status == 0 and "c.txt.bz2: it is stored as it is" in said and "--text" in said
    assert sorted(tree("d")) == ["sub", "sub/nothing"] and unpacked(dnz) == before
    assert unpacked(dnz, "-f") == before and dnz("unpack", "all.dnz", "-fC", "back")[0] == 0
    found = texts()
    assert found["a.fq"] == found["r.fq"] == found["sub/again.fq"] == READS * 2
    assert (found["latest"], found["b.fq.gz"]) == (FILES["b.fa"], READS * 4)
    assert dnz("unpack", "-c", "--exact", "all.dnz", "a.fq")[1] == FILES["a.fq.gz"]
    assert dnz("-d", "--exact", "all.dnz/a.fq")[0] == 0
    assert Path("a.fq.gz").read_bytes() == FILES["a.fq.gz"]
    as_text = unpacked(dnz, "--text")
    assert Path("back/r.fq").read_bytes() == as_text["a.fq"][-1] == READS * 2
    assert as_text["b.fq.gz"] == before["b.fq.gz"]


def test_a_tar_is_its_folder(dnz):
    with tarfile.open("d.tar", "w", format=tarfile.GNU_FORMAT) as bundle:
        bundle.add("d", ".", filter=lambda one: None if one.name == "./b.fq.gz" else one)
    assert dnz("pack", "--exact", "-o", "all.dnz", "d.tar")[0] == 0 and unpacked(dnz)
    wanted = tree("d", 10**9)
    del wanted["b.fq.gz"]
    assert tree("back", 10**9) == wanted


@pytest.mark.parametrize("threads", [1, 3])
def test_read_as_one_file_it_is_its_files_in_order(threads):
    blob = dnacodecs.pack("d", io.BytesIO(), threads=threads, exact=True).getvalue()
    dnacodecs.pack("d", "all.dnz", threads=2, exact=True)
    assert blob == Path("all.dnz").read_bytes()
    joined, piped = b"".join(texts().values()), io.BytesIO()
    dnacodecs.decompress_file(Pipe(blob), piped)
    assert dnacodecs.decompress(blob) == piped.getvalue() == joined
    assert Path(dnacodecs.decompress_file("all.dnz")).read_bytes() == joined
    with dnacodecs.Archive("all.dnz") as whole, dnacodecs.open("all.dnz") as file:
        file.seek(400_000)
        assert whole.read(400_000) == file.read() == joined[400_000:]
        with pytest.raises(dnacodecs.NoRecordsError, match="by name"):
            len(whole)
    with pytest.raises(dnacodecs.LimitError):
        dnacodecs.decompress(blob, max_size=len(joined) - 1)


def test_order_and_duplicates_cost_next_to_nothing():
    names = ["d/a.fa", "d/b.fa", "d/b.fq", "d/a.fq.gz", "d/sub/noise.bin"]
    least = os.path.getsize(dnacodecs.pack(names, "sorted.dnz", exact=True))
    mixed = [*(names[at] for at in (2, 0, 4, 3, 1)), "d/sub/noise.copy", "d/sub/again.fq.gz"]
    assert os.path.getsize(dnacodecs.pack(mixed, "all.dnz", exact=True)) < least + 200
    assert list(texts()) == [Path(name).name.removesuffix(".gz") for name in mixed]
    dnacodecs.pack(mixed[-2:], "sorted.dnz", append=True, exact=True)
    assert os.path.getsize("sorted.dnz") < least + 300
    with dnacodecs.Collection("sorted.dnz") as files:
        assert (files["noise.copy"].read(), files["again.fq"].read()) == (NOISE, READS * 2)
    Path("rest.dnz").write_bytes(Path("sorted.dnz").read_bytes()[least:])
    with pytest.raises(dnacodecs.CorruptError, match="first part"):
        dnacodecs.Collection("rest.dnz")


def test_a_duplicate_does_not_take_the_text_of_a_file_that_changed(monkeypatch):
    finish = arrangement.Arrangement.finish

    def change_and_finish(self):
        Path("d/sub/noise.bin").write_bytes(NOISE[::-1])
        finish(self)

    monkeypatch.setattr(arrangement.Arrangement, "finish", change_and_finish)
    with pytest.raises(dnacodecs.DnzError, match=r"noise\.bin has changed"):
        dnacodecs.pack("d", "all.dnz")


@pytest.mark.parametrize("target", ["/etc", "../x", "sub/up/..", "out"])
def test_no_link_of_a_stranger_leads_outside(dnz, monkeypatch, target):
    link = InputFile(Entry("bad", SYMLINK, target=target), "bad")
    of = bundles.Files.of
    monkeypatch.setattr(bundles.Files, "of", lambda *given: (f for f in [*of(*given), link]))
    dnacodecs.pack("d", "all.dnz")
    os.mkdir("back"), os.symlink("..", "back/out")
    status, _, said = dnz("unpack", "all.dnz", "-C", "back")
    assert status == 1 and "out of the folder" in said and not os.path.lexists("back/bad")


def test_no_set_id_bit_is_restored(dnz):
    os.chmod("d/a.fa", 0o6755), os.chmod("d/sub", 0o3775)
    dnacodecs.pack("d", "all.dnz")
    found = unpacked(dnz)
    assert [stat.S_IMODE(found[name][0]) for name in ("a.fa", "sub")] == [0o755, 0o1775]


def test_files_are_chosen_by_name_folder_or_pattern(dnz):
    dnacodecs.pack("d", "all.dnz", exact=True)
    assert set(unpacked(dnz, "[ab].fa", "sub/nothing", "a.fq.gz")) == {
        *("a.fa", "b.fa", "sub", "sub/nothing", "a.fq.gz")
    }
    assert unpacked(dnz, "latest")["latest"][-1] == FILES["b.fa"]


def test_checksums_are_those_of_the_unpacked_files(dnz):
    Path("d/odd\nname").write_bytes(b"x")
    dnacodecs.pack("d", "all.dnz", exact=True)
    lines = dnz("-l", "--md5", "all.dnz")[1].decode().splitlines()
    assert {f"{hashlib.md5(data).hexdigest()}  {n}" for n, data in FILES.items()} < set(lines)
    assert f"\\{hashlib.md5(b'x').hexdigest()}  odd\\nname" in lines
    rows = {
        row["name"]: row
        for row in map(json.loads, dnz("-l", "--json", "all.dnz")[1].split(b"\n")[:-1])
    }
    assert rows["a.fq.gz"]["sha256"] == hashlib.sha256(FILES["a.fq.gz"]).hexdigest()
    assert (rows["a.fa"]["mode"], rows["a.fq.gz"]["size"]) == ("0755", len(FILES["a.fq.gz"]))
    assert (rows["sub"]["type"], rows["latest"]["target"]) == ("folder", "b.fa")


@pytest.mark.parametrize("name", ["x.fq.gz", "x.tgz", "x.fq"])
def test_one_compressed_file_comes_back(dnz, name):
    Path(name).write_bytes(data := FILES["a.fq.gz"])
    assert dnz("--rm", name) == (0, b"", "")
    [archive] = Path().glob("x.*")
    assert dnz("-dc", archive)[1] == READS * 2
    assert "--exact" in dnz("-d", "--rm", archive, "-o", "text")[2] and archive.exists()
    assert dnz("-l", "--md5", archive)[1].decode() == f"{hashlib.md5(data).hexdigest()}  {name}\n"
    assert dnz("repack", "-1", archive)[0] == 0
    assert dnz("-d", "--exact", stdin=archive.read_bytes()) == (0, data, "")
    assert dnz("-d", "--exact", "--rm", archive)[0] == 0
    assert (Path(name).read_bytes(), archive.exists()) == (data, False)


def test_what_has_no_recipe_is_stored_as_it_is_unless_text_is_asked_for(dnz):
    assert "--text" in dnz("--rm", "d/c.txt.bz2")[2] and dnz("-d", "d/c.txt.bz2.dnz")[0] == 0
    assert Path("d/c.txt.bz2").read_bytes() == FILES["c.txt.bz2"]
    assert dnz("--rm", "--text", "d/c.txt.bz2")[0] == 0 and dnz("-dc", "d/c.txt.dnz")[1] == b"notes"


def test_text_after_the_last_member_is_not_hidden_in_a_recipe(dnz):
    Path("x.fq.gz").write_bytes(gzip.compress(READS) + READS)
    assert "were two files joined" in dnz("--rm", "x.fq.gz")[2] and os.path.exists("x.fq.gz")


def test_a_wrong_recipe_keeps_the_original(dnz, monkeypatch):
    from dnacodecs.container import recipes

    monkeypatch.setattr(
        recipes, "ending", lambda size, digest: size.to_bytes(8, "little") + bytes(32)
    )
    for words in ["d/a.fq.gz"], ["pack", "-o", "all.dnz", "d"]:
        assert dnz(*words, "--rm")[0] == 1 and os.path.exists("d/a.fq.gz")


def test_repack_removes_renames_and_keeps_the_rest(dnz):
    dnacodecs.pack("d", "all.dnz", 1, exact=True)
    size = os.path.getsize("all.dnz")
    assert dnz("repack", "all.dnz") == (0, b"", "") and os.path.getsize("all.dnz") == size
    words = ["--remove", "sub/noise.*", "b.fa", "--rename", "a.fq.gz", "sub/z.fq.gz"]
    assert dnz("repack", "all.dnz", "-q", "-3", *words) == (0, b"", "")
    assert NOISE[:32] not in Path("all.dnz").read_bytes()
    found = unpacked(dnz)
    assert found["sub/hard.fa"][-1] == FILES["b.fa"] and not {"b.fa", "a.fq.gz"} & set(found)
    assert Path("back/r.fq.gz").read_bytes() == found["sub/z.fq.gz"][-1] == FILES["a.fq.gz"]
    assert found["a.fa"] == tree("d")["a.fa"]
    fresh = dnacodecs.pack("back", io.BytesIO(), exact=True).getvalue()
    assert os.path.getsize("all.dnz") < 1.01 * len(fresh)


def test_the_old_archive_stays_until_the_new_one_is_verified(dnz, monkeypatch):
    before = Path(dnacodecs.pack("d", "all.dnz")).read_bytes()
    assert "no file named 'z'" in dnz("repack", "all.dnz", "--remove", "z")[2]
    assert "both be named" in dnz("repack", "all.dnz", "--rename", "a.fa", "b.fa")[2]
    write = repack.write_files

    def spoilt(files, *rest):
        other = lambda: io.BytesIO(b"other")  # noqa: E731
        write((f._replace(open=other) if f.entry.name == "b.fq" else f for f in files), *rest)

    monkeypatch.setattr(repack, "write_files", spoilt)
    assert "b.fq differs" in dnz("repack", "all.dnz", "-1")[2]
    assert Path("all.dnz").read_bytes() == before and sorted(os.listdir()) == ["all.dnz", "d"]


def test_an_append_replaces_only_when_asked(dnz):
    dnacodecs.pack("d", "all.dnz", exact=True)
    wanted = texts() | {"b.fq": READS * 3, "new": b"1"}
    Path("b.fq").write_bytes(READS * 3), Path("new").write_bytes(b"1")
    assert dnz("pack", "-a", "-o", "all.dnz", "b.fq", "new")[0] == 1
    assert dnz("pack", "-a", "--replace", "--rm", "-o", "all.dnz", "b.fq", "new") == (0, b"", "")
    assert texts() == wanted and unpacked(dnz)["a.fq.gz"][-1] == FILES["a.fq.gz"]


def test_recover_gives_duplicates_and_compressed_files(dnz):
    dnacodecs.pack("d", "all.dnz", exact=True)
    Path("all.dnz").write_bytes(Path("all.dnz").read_bytes()[:-3])
    assert b"LOST FILE" not in dnz("recover", "all.dnz")[1]
    for name in "a.fq.gz", "sub/again.fq.gz", "sub/noise.copy":
        assert Path("all.recovered/files", name).read_bytes() == FILES[name]
    found, wanted = tree("all.recovered/files"), tree("d")
    assert all(found[name] == wanted[name] for name in ("a.fa", "latest", "sub", "sub/nothing"))


def test_recover_gives_one_compressed_file_or_says_that_it_is_lost(dnz):
    dnacodecs.compress_file("d/a.fq.gz", "a.fq.dnz", exact=True)
    assert dnz("recover", "a.fq.dnz")[0] == 0
    assert Path("a.fq.recovered/files/a.fq.gz").read_bytes() == FILES["a.fq.gz"]
    archive = bytearray(Path("a.fq.dnz").read_bytes())
    archive[archive.index(hashlib.sha256(FILES["a.fq.gz"]).digest())] ^= 1
    Path("b.fq.dnz").write_bytes(archive)
    status, report, _ = dnz("recover", "b.fq.dnz")
    assert status == 1 and b"LOST: the compressed" in report


def test_the_format_pages_are_enough_to_unpack():
    dnacodecs.pack([f"d/{name}" for name in ("b.fq", "sub/noise.bin")], "all.dnz")
    os.remove("d/b.fq"), os.remove("d/b.fq.gz"), os.remove("d/a.fa"), os.remove("d/b.fa")
    dnacodecs.pack("d", "all.dnz", append=True, exact=True)
    entries = entries_of(Path("all.dnz").read_bytes())
    assert {e.name.decode(): e.text for e in entries if e.text is not None} == texts()
    [entry] = (entry for entry in entries if entry.own_name == b"sub/again.fq.gz")
    assert entry.original == FILES["a.fq.gz"]
    assert entry.mtime == os.stat("d/sub/again.fq.gz").st_mtime_ns


def small_delivery(dnz):
    Path("in").mkdir()
    for name in ("a.fq.gz", "sub/noise.bin", "sub/noise.copy"):
        Path("in", Path(name).name).write_bytes(FILES[name])
    Path("in/link").symlink_to("noise.bin")
    assert dnz("pack", "--exact", "-o", "all.dnz", "in")[0] == 0


def test_a_gz_is_decompressed_by_its_own_name_as_it_was(dnz):
    small_delivery(dnz)
    assert dnz("-dc", "all.dnz/a.fq.gz")[1] == FILES["a.fq.gz"]
    assert dnz("-d", "--exact", "all.dnz/a.fq.gz")[0] == 0
    assert Path("a.fq.gz").read_bytes() == FILES["a.fq.gz"]


def test_repack_names_what_still_stands_for_a_removed_file(dnz):
    small_delivery(dnz)
    status, _, said = dnz("repack", "all.dnz", "--remove", "noise.bin", "-o", "less.dnz")
    assert status == 0 and "link is kept, and is a link to noise.bin" in said
    assert "noise.copy is kept, and is a file with the content of noise.bin" in said
    assert not dnz("repack", "all.dnz", "--remove", "link")[2]


def test_recover_lists_each_lost_file_once(dnz):
    small_delivery(dnz)
    damaged = bytearray(Path("all.dnz").read_bytes())
    for window in read_directory(open_source(io.BytesIO(damaged))).windows:
        damaged[window.chunk.body_offset] ^= 1
    Path("all.dnz").write_bytes(damaged)
    lines = dnz("recover", "all.dnz")[1].decode().splitlines()
    lost = sorted(line.split()[2] for line in lines if line.startswith("LOST FILE"))
    assert lost == ["a.fq.gz", "link", "noise.bin", "noise.copy"]
