"""`dnz pack`, `dnz unpack`, and the other commands on collections."""

import gzip
import io
import json
import os
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

import dnacodecs
from collection_samples import ANCESTOR, mixed, read, strain, strains, write
from dnacodecs.api.collections.pack import Packing
from samples import fasta

FILES = mixed()
SMALL = {"a.fa": b">a\nACGT\n", "sub/b.fa": b">b\nGGCC\n>c\nT\n"}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packed")
    write(FILES, folder)
    return dnacodecs.pack(folder, io.BytesIO()).getvalue()


@pytest.fixture
def packed(dnz, archive):
    Path("all.dnz").write_bytes(archive)


def refusal(outcome, status=1):
    assert (outcome[0], outcome[1], outcome[2].count("\n")) == (status, b"", 1), outcome
    return outcome[2]


def contents(path="all.dnz"):
    with dnacodecs.Collection(path) as files:
        return {name: file.read() for name, file in files.items()}


def tar_of(files, mode="w", links=()):
    with tarfile.open(fileobj=(made := io.BytesIO()), mode=mode) as bundle:
        for name, text in files.items():
            (listed := tarfile.TarInfo(name)).size = len(text)
            bundle.addfile(listed, io.BytesIO(text))
        for name in links:
            (listed := tarfile.TarInfo(name)).type = tarfile.SYMTYPE
            bundle.addfile(listed)
    return made.getvalue()


def zip_of(files):
    with zipfile.ZipFile(made := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, text in files.items():
            bundle.writestr(name, text)
    return made.getvalue()


@pytest.mark.parametrize("threads", [1, 3])
def test_a_folder_comes_back(dnz, archive, threads):
    write(FILES)
    assert dnz("pack", "-o", "all.dnz", "in", "-T", threads) == (0, b"", "")
    assert dnz("unpack", "all.dnz", "-C", "new/back", "-T", threads) == (0, b"", "")
    assert (read("new/back"), Path("all.dnz").read_bytes()) == (FILES, archive)


def test_pipes(dnz, archive):
    write(FILES)
    assert dnz("pack", "-o", "-", "in") == (0, archive, "")
    assert dnz("unpack", "-", "-C", "back", stdin=archive)[0] == 0
    assert read("back") == FILES
    assert dnz("unpack", "-c", "-", "d.fa", stdin=archive) == (0, FILES["d.fa"], "")


def test_unpacking_where_files_cannot_be_written_at_an_offset(dnz, packed, monkeypatch):
    monkeypatch.delattr(os, "pwrite", raising=False)
    assert (dnz("unpack", "all.dnz", "-C", "back")[0], read("back")) == (0, FILES)


def test_a_few_names(dnz, packed):
    names = ["sub/deep/i.fa", "d.fa", "h-empty"]
    assert dnz("unpack", "all.dnz", *names, "-c") == (0, b"".join(map(FILES.get, names)), "")
    assert dnz("unpack", "all.dnz", *names, "d.fa", "-C", "back")[0] == 0
    assert read("back") == {name: FILES[name] for name in names}
    assert dnz("unpack", "-c", "all.dnz")[1] == b"".join(FILES.values())
    assert "did you mean 'g.fa'" in refusal(dnz("unpack", "-c", "all.dnz", "b.fa", "G.fa"))
    assert "cap is 1024" in refusal(dnz("unpack", "-c", "all.dnz", "--max-size", "1K"))


def test_nothing_is_overwritten_without_force(dnz, packed):
    write({"g.fa": b"mine"}, "back")
    assert "g.fa: it already exists" in refusal(dnz("unpack", "all.dnz", "-C", "back"))
    assert read("back") == {"g.fa": b"mine"}
    assert (dnz("unpack", "all.dnz", "-fC", "back")[0], read("back")) == (0, FILES)
    assert "already exists" in refusal(dnz("pack", "-o", "all.dnz", "back/d.fa"))
    assert dnz("pack", "-fo", "all.dnz", "back/d.fa")[0] == 0
    assert "same file as the input" in refusal(dnz("pack", "-fo", "all.dnz", "all.dnz"))
    assert contents() == {"d.fa": FILES["d.fa"]}


def test_every_kind_of_input(dnz):
    inner = {"./t/1.fa.gz": gzip.compress(b">1\nA\n"), "/t/2.fa": strain(0)}
    given = {
        "x.fa.gz": gzip.compress(strain(1), 1),
        "y.fa.dnz": dnacodecs.compress(b">y\nC\n"),
        "t.tar.gz": tar_of(inner, "w:gz"),
        "z.zip": zip_of({"z/": b"", "z/3.fa": b">3\nG\n"}),
    }
    paths = write(given)
    dnacodecs.pack(write(SMALL, "other"), "other.dnz")
    Path("list").write_text("\r\n".join(paths[2:]) + "\n\nother.dnz\n")
    assert dnz("pack", "-o", "all.dnz", *paths[:2], "--files-from", "list") == (0, b"", "")
    assert list(contents().items()) == [
        *[("x.fa", strain(1)), ("y.fa", b">y\nC\n"), ("t/1.fa", b">1\nA\n"), ("t/2.fa", strain(0))],
        *[("z/3.fa", b">3\nG\n"), ("a.fa", SMALL["a.fa"]), ("b.fa", SMALL["sub/b.fa"])],
    ]
    listed = "\0".join(paths).encode()
    assert dnz("pack", "-qo", "raw.dnz", "--raw", "--files-from", "-", stdin=listed)[0] == 0
    assert contents("raw.dnz") == given


def test_large_files_in_bundles_are_streamed(dnz, monkeypatch):
    monkeypatch.setattr("dnacodecs.api.collections.bundles._MOST_HELD", 10)
    files = {"1.fa.gz": gzip.compress(strain(0), 1), "2": b"ab", "3.fa": strain(1)}
    for path in write({"x.tar": tar_of(files), "x.zip": zip_of(files)}):
        assert dnz("pack", "-fo", "all.dnz", path)[0] == 0
        assert contents() == {"1.fa": strain(0), "2": b"ab", "3.fa": strain(1)}


def test_a_file_keeps_its_bytes_if_it_keeps_its_name(dnz):
    files = {"x.bam": gzip.compress(b"BAM\1")}
    status, _, notice = dnz("pack", "--rm", "-o", "all.dnz", *write(files))
    assert (status, "x.bam: the content is a gzip file" in notice, contents()) == (0, True, files)


def test_the_output_may_lie_in_the_folder(dnz):
    write(SMALL)
    for _ in range(2):
        assert dnz("pack", "-fo", "in/all.dnz", "in")[0] == 0
    assert contents("in/all.dnz") == SMALL


@pytest.mark.parametrize("late", [{"c.fa": b">c\n"}, {"c.fa.dnz": dnacodecs.compress(b">c\n")}])
@pytest.mark.parametrize("words", [["in/all.dnz"], ["in/sub/all.dnz"], ["all.dnz", "--rm"]])
def test_a_second_batch_does_not_replace_the_only_copy_of_the_first(dnz, words, late):
    write(SMALL)
    assert dnz("pack", "--rm", "-o", words[0], "in")[0] == 0
    write(late)
    before = read(".")
    assert "would lose 'a.fa' and 1 more" in refusal(dnz("pack", "--text", "-fo", *words, "in"))
    assert read(".") == before
    assert dnz("pack", "--text", "-ao", *words, "in")[0] == 0
    assert contents(words[0]) == SMALL | {"c.fa": b">c\n"}


def test_a_forgotten_output_name_does_not_cost_the_first_input(dnz):
    paths = write(SMALL)
    for flags in ("-o", "-fo"):
        assert "a.fa: it is not an archive" in refusal(dnz("pack", flags, *paths))
    assert read("in") == SMALL
    Path("temporary").touch()
    assert [dnz("pack", "-fo", "temporary", "in")[0] for _ in range(2)] == [0, 0]


TAR = tar_of({"1.fa": b">1\nA\n", "2.fa": b">2\nC\n"})
BAD_INPUTS = {
    "would both be named 'a.fa'": {"more/a.fa.gz": gzip.compress(b"")},
    "both a file and a folder": {"x.zip": zip_of({"a.fa/b": b""})},
    "x.tar: ../x: its name leads out": {"x.tar": tar_of({"../x": b"1"})},
    "x.fa.gz: the gzip input is cut short": {"x.fa.gz": gzip.compress(b">x\nACGT\n")[:-3]},
    "x.zip: it cannot be read": {"x.zip": zip_of(SMALL)[:-9]},
    "x.zip: z: it cannot be read": {"x.zip": zip_of({"z": b"1"}).replace(b"3\x04\0", b"4\x04\0")},
    "x.tar: the tar is cut short": {"x.tar": TAR[:1024]},
    "x.tar: the tar is cut short or damaged": {"x.tar": TAR[:1024] + b"?" + TAR[1025:]},
    "x.tar: 2.fa: it cannot be read": {"x.tar": TAR[:1538]},
    "x.fa.dnz: not a .dnz archive": {"x.fa.dnz": b">x\nACGT\n"},
}


@pytest.mark.parametrize("problem", BAD_INPUTS)
@pytest.mark.parametrize("append", [False, True])
def test_bad_input_gets_one_line_and_changes_nothing(dnz, problem, append):
    paths = write(SMALL | BAD_INPUTS[problem])
    if append:
        dnacodecs.pack(write({"old": b"old"}), "all.dnz")
    before = read(".")
    assert problem in refusal(dnz("pack", "--rm", *["--append"] * append, "-o", "all.dnz", *paths))
    assert read(".") == before


def test_an_unreadable_file_is_found_before_any_work(dnz, monkeypatch):
    paths = write({f"{number}.fa": b">x\nA\n" for number in range(200)})
    monkeypatch.delattr(Packing, "write")
    assert "absent.fa: No such file" in refusal(dnz("pack", "-o", "all.dnz", *paths, "absent.fa"))
    monkeypatch.setattr(os, "access", lambda path, mode: not path.endswith("150.fa"))
    assert "150.fa: Permission denied" in refusal(dnz("pack", "-o", "all.dnz", "in"))


def test_what_cannot_be_packed_or_appended_to(dnz, packed):
    os.mkdir("empty")
    Path("x.dnz").write_bytes(plain := dnacodecs.compress(b"text"))
    assert "no files to pack" in refusal(dnz("pack", "-o", "new.dnz", "empty"))
    assert "name the files" in refusal(dnz("pack", "-o", "new.dnz"), 2)
    assert "x.dnz: the archive is not a collection" in refusal(
        dnz("pack", "-ao", "x.dnz", "all.dnz")
    )
    assert "not a collection" in refusal(dnz("unpack", "x.dnz"))
    assert "a file in the collection" in refusal(
        dnz("pack", "-ao", "all.dnz", *write({"d.fa": b""}))
    )
    assert (Path("x.dnz").read_bytes(), contents(), os.path.exists("new.dnz")) == (plain, FILES, 0)


def test_rm_removes_the_files_and_leaves_the_folders(dnz):
    write(FILES)
    assert dnz("pack", "--rm", "-o", "all.dnz", "in") == (0, b"", "")
    more = write({"n.fa.gz": gzip.compress(strain(4), 1), "z.zip": zip_of({"o": b"o"})})
    assert dnz("pack", "--rm", "--append", "-o", "all.dnz", *more) == (0, b"", "")
    assert (read("in"), os.listdir("in")) == ({}, ["sub"])
    assert contents() == FILES | {"n.fa": strain(4), "o": b"o"}


@pytest.mark.parametrize("change", [b">b\nGGCC\n>c\nA\n", b">b\nGGCC\n", b">b\nGGCC\n>c\nT\nT"])
def test_rm_removes_nothing_if_the_last_file_differs(dnz, monkeypatch, change):
    paths, pack = write(SMALL), Packing.write

    def pack_and_change(*arguments):
        pack(*arguments)
        Path(paths[-1]).write_bytes(change)

    monkeypatch.setattr(Packing, "write", pack_and_change)
    assert "b.fa differs" in refusal(dnz("pack", "--rm", "-o", "all.dnz", "in"))
    assert read("in").keys() == SMALL.keys()


@pytest.mark.parametrize(
    "doubtful", [{"x.gz": gzip.compress(b"x") + b"more"}, {"x.tar": tar_of({}, links=["link"])}]
)
def test_rm_removes_nothing_if_anything_was_left_out(dnz, doubtful):
    paths = write(SMALL | doubtful)
    status, _, errors = dnz("pack", "--rm", "--text", "-o", "all.dnz", *paths)
    assert (status, "warning" in errors, "the inputs were kept" in errors) == (1, True, True)
    assert all(map(os.path.exists, paths))


def test_names_that_clash_come_with_advice(dnz):
    paths = write({"a/x.fa": b"1", "b/x.fa": b"2"})
    assert "pack a folder above both" in refusal(dnz("pack", "-o", "all.dnz", *paths))
    assert "x.fa comes twice" in refusal(dnz("pack", "-o", "all.dnz", "in/a", paths[0]))


def test_a_collection_that_is_taken_for_a_folder(dnz, packed):
    write(SMALL)
    for words in (
        ["-d", "--rm", "all.dnz/d.fa"],
        ["all.dnz/d.fa", "-o", "d.dnz"],
        ["in/a.fa", "-o", "all.dnz/a.fa"],
        ["-t", "all.dnz/"],
    ):
        assert "all.dnz is a collection, not a folder" in refusal(dnz(*words))
    with pytest.raises(NotADirectoryError, match=r"'all\.dnz/a\.fa'$"):
        dnacodecs.open("all.dnz/a.fa", "w")
    os.rename("all.dnz", "all")
    assert "its name ends in .dnz" in refusal(dnz("faidx", "all/d.fa", "e"))
    assert "Not a directory" in refusal(dnz("-t", "in/a.fa/x"))


def test_mates_in_the_wrong_order_are_not_interleaved(dnz):
    dnacodecs.pack(write({f"{n}.fq": b"@r/%d\nA\n+\nI\n" % n for n in (2, 1)}), "run.dnz")
    assert "not mates in this order" in refusal(dnz("unpack", "--interleave", "run.dnz"))
    assert dnz("unpack", "--interleave", "run.dnz", "1.fq", "2.fq")[0] == 0


def test_references(dnz):
    Path("ref.fa").write_bytes(fasta([ANCESTOR]))
    paths = write(files := strains(2))
    words = "pack", "--rm", "-o", "all.dnz"
    assert "is the reference too" in refusal(dnz(*words, "--ref", "ref.fa", "ref.fa", *paths))
    assert "keep ref.fa" in dnz(*words, "--ref", "ref.fa", *paths)[2]
    assert "is the reference too" in refusal(dnz(*words, "--append", "ref.fa"))
    assert b"ref.fa (280,000 bases)" in dnz("info", "all.dnz")[1]
    os.rename("ref.fa", "moved.fa")
    for command in (["unpack", "-C", "back"], ["unpack", "-c"], ["-t"], ["recover"]):
        assert "needs the reference 'ref.fa'" in refusal(dnz(*command, "all.dnz"))
    assert b"s1.fa" in dnz("-l", "all.dnz")[1]
    assert sorted(read(".")) == ["all.dnz", "moved.fa"]
    assert dnz("unpack", "all.dnz", *files, "-C", "back", "--ref", "moved.fa")[0] == 0
    assert read("back") == files
    assert dnz("pack", "-o", "again.dnz", "all.dnz/s1.fa", "--ref", "moved.fa")[0] == 0
    assert contents("again.dnz") == {"s1.fa": files["s1.fa"]}


def test_no_file_is_written_if_only_later_ones_lack_their_reference(dnz):
    Path("ref.fa").write_bytes(fasta([ANCESTOR]))
    dnacodecs.pack(write(SMALL), "all.dnz")
    dnacodecs.pack(write(strains(1)), "all.dnz", append=True, reference="ref.fa")
    os.remove("ref.fa")
    for words in (["-c"], ["-C", "back"], ["-c", "a.fa", "s0.fa"], ["-C", "back", "a.fa", "s0.fa"]):
        assert "needs the reference" in refusal(dnz("unpack", "all.dnz", *words))
    assert dnz("unpack", "all.dnz", "-c", "a.fa") == (0, SMALL["a.fa"], "")
    assert not os.path.exists("back")


@pytest.mark.parametrize("words", [[], ["ref.fa"], ["--ref", "./ref.fa"]])
def test_unpacking_never_replaces_the_reference(dnz, words):
    Path("ref.fa").write_bytes(fasta([ANCESTOR]))
    paths = write(files := {"ref.fa": strain(0), "s.fa": strain(1)})
    dnacodecs.pack(paths, "all.dnz", reference="ref.fa")
    before = read(".")
    assert "same file as the reference" in refusal(dnz("unpack", "-f", "all.dnz", *words))
    assert read(".") == before
    os.rename("ref.fa", "moved.fa")
    Path("ref.fa").write_bytes(b">another\nACGT\n")
    assert dnz("unpack", "-f", "all.dnz", "--ref", "moved.fa")[0] == 0
    assert Path("ref.fa").read_bytes() == files["ref.fa"]


def test_rm_keeps_the_reference_of_earlier_files(dnz):
    for name in ("ref.fa", "copy.fa"):
        Path(name).write_bytes(fasta([ANCESTOR]))
    dnacodecs.pack(write(strains(1)), "all.dnz", reference="ref.fa")
    words = "pack", "--rm", "-ao", "all.dnz", "--ref", "copy.fa", "ref.fa"
    assert "ref.fa is the reference too" in refusal(dnz(*words))
    assert dnz("-t", "all.dnz")[0] == 0


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("command", [[], ["pack"]])
def test_rm_refuses_a_reference_that_can_be_read_only_once(dnz, command):
    os.mkfifo("pipe")
    words = "--rm", "--ref", "pipe", "-o", "x.dnz", write(SMALL)[0]
    assert "not a pipe" in refusal(dnz(*command, *words))


def test_a_collection_in_a_folder_keeps_its_place(dnz):
    run = dnacodecs.pack(write(SMALL, "other"), io.BytesIO()).getvalue()
    write({"one/run.dnz": run, "two/run.dnz": run})
    assert dnz("pack", "--rm", "--text", "-o", "all.dnz", "in")[0] == 0
    assert list(contents()) == ["one/a.fa", "one/b.fa", "two/a.fa", "two/b.fa"]


def test_the_list(dnz, packed):
    rows = [line.split() for line in dnz("-l", "all.dnz")[1].decode().splitlines()]
    assert rows[0] == ["uncompressed", "records", "bases", "name"]
    for (size, records, bases, name), text in zip(rows[1:-1], FILES.values(), strict=True):
        alone = json.loads(dnz("info", "--json", f"all.dnz/{name}")[1])
        assert int(size) == len(text) == alone["original_bytes"]
        assert name == "f.txt" or (int(records), int(bases)) == (alone["records"], alone["bases"])
    assert rows[4] == [str(len(FILES["d.fa"])), "2", "6", "d.fa"]
    assert rows[-1][::3] == [str(sum(map(len, FILES.values()))), "(totals)"]
    assert dnz("-lq", "all.dnz/d.fa")[1].decode().split() == rows[4]
    assert dnz("-l", stdin=Path("all.dnz").read_bytes())[1] == dnz("-l", "all.dnz")[1]


def test_a_file_in_a_collection_serves_every_command(dnz, packed):
    assert dnz("faidx", "all.dnz/d.fa", "e") == (0, b">e\nCC\n", "")
    assert dnz("faidx", "all.dnz/d.fa", "-o", "-")[1] == b"d\t4\t4\t4\t6\ne\t2\t14\t2\t4\n"
    assert "with -o" in refusal(dnz("faidx", "all.dnz/d.fa"))
    assert dnz("-dc", "all.dnz/g.fa") == dnz("-dcf", "all.dnz/g.fa") == (0, FILES["g.fa"], "")
    assert dnz("-t", "all.dnz", "all.dnz/g.fa") == (0, b"", "")
    assert dnz("-d", "all.dnz/sub/j.fq")[0] == 0
    assert Path("j.fq").read_bytes() == FILES["sub/j.fq"]
    assert dnz("run", "--", "cat", "all.dnz/d.fa")[:2] == (0, FILES["d.fa"])
    assert dnz("profile", "all.dnz/d.fa")[1].startswith(b"d\t0\t4\t")
    assert "did you mean" in refusal(dnz("info", "all.dnz/d"))
    summary = json.loads(dnz("info", "--json", "all.dnz")[1])
    assert (summary["files"], sum(summary["streams"].values())) == (11, summary["archive_bytes"])
    assert b"collection  11 files" in dnz("info", "all.dnz")[1]


def test_decompressing_a_collection_does_not_lose_its_names(dnz, packed):
    assert "names would be lost" in refusal(dnz("-d", "--rm", "all.dnz"))
    assert "dnz unpack" in dnz("-d", "all.dnz")[2]
    assert Path("all").read_bytes() == b"".join(FILES.values())


def test_bench_packs_a_folder_or_a_collection(dnz, monkeypatch):
    monkeypatch.setattr("dnacodecs.api.bench.general_purpose", list)
    monkeypatch.setattr("dnacodecs.api.bench._SHORTEST_TIMING", 1e-9)
    Path("ref.fa").write_bytes(fasta([ANCESTOR]))
    write(strains(2))
    for reference in ([], ["--ref", "ref.fa"]):
        dnz("pack", "-fo", "all.dnz", "in", *reference)
        results = json.loads(dnz("bench", "--json", "-l3", "in", "all.dnz", *reference)[1])
        # It packs the texts alone, without their modes and times.
        size = pytest.approx(os.path.getsize("all.dnz"), abs=30)
        assert [r["compressed_bytes"] for r in results] == [size, size]


def test_progress_shows_files_and_bytes(dnz, monkeypatch):
    write(SMALL)
    monkeypatch.setattr("dnacodecs.cli.messages._BAR_DELAY", -1)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for words in (["pack", "-o", "all.dnz", "in"], ["unpack", "all.dnz"]):
        shown = dnz(*words, "-v")[2]
        assert ("/2 files" in shown, "B/s" in shown, "2 files, 21 bytes" in shown) == (1, 1, 1)
