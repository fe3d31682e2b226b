"""`pack`, `Collection`, and all.dnz/NAME in the place of an archive."""

import gzip
import inspect
import io
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dnacodecs
from collection_samples import ANCESTOR, mixed, strain, strains, write
from dnacodecs.decode.store import Store
from dnacodecs.decode.views import BlockRange
from samples import dna, fasta

FILES = mixed()


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packed")
    write(FILES, folder / "in")
    return str(dnacodecs.pack(folder / "in", folder / "all.dnz"))


def texts_of(place, **settings):
    with dnacodecs.Collection(place, **settings) as files:
        return {name: archive.read() for name, archive in files.items()}


def facts(archive):
    try:
        numbers = range(len(archive))
    except dnacodecs.NoRecordsError as error:
        return archive.size, str(error)
    records = [(archive.fetch(n), archive.fetch(n, 3, 9), archive.text_range(n)) for n in numbers]
    qualities = archive.format == "fastq" and [archive.fetch_qualities(n) for n in numbers]
    covered = [number for part in archive.partitions() for number in part]
    glance = archive.read(archive.size // 2, archive.size // 2 + 99)
    return archive.size, glance, archive.headers, archive.lengths, records, qualities, covered


def test_a_collection_is_a_mapping_and_its_files_joined(packed):
    with dnacodecs.Collection(packed) as files:
        assert list(files) == list(FILES)
        assert files.sizes == {name: len(text) for name, text in FILES.items()}
        assert ("b.fa" in files, "b" in files, 1 in files, files.get("b")) == (1, 0, 0, None)
    assert texts_of(packed) == texts_of(io.BytesIO(Path(packed).read_bytes())) == FILES
    assert dnacodecs.decompress(Path(packed).read_bytes()) == b"".join(FILES.values())


@pytest.mark.parametrize("name", FILES)
def test_a_file_behaves_as_its_own_archive_would(packed, name):
    text, path = FILES[name], f"{packed}/{name}"
    alone = facts(dnacodecs.Archive(io.BytesIO(dnacodecs.compress(text))))
    assert facts(dnacodecs.Archive(path)) == facts(dnacodecs.Collection(packed)[name]) == alone
    assert facts(pickle.loads(pickle.dumps(dnacodecs.Archive(path)))) == alone
    assert Path(dnacodecs.decompress_file(path, "out")).read_bytes() == text
    with dnacodecs.open(path) as file:
        assert file.read() == text
        assert file.seek(0, os.SEEK_END) == len(text)
        file.seek(len(text) // 3)
        assert file.read() == text[len(text) // 3 :]


def test_a_view_answers_all_that_a_store_does():
    inherited = "_", "record_starts", "let_go", "block_range"
    for name, method in vars(Store).items():
        if inspect.isfunction(method) and not name.startswith(inherited):
            assert inspect.signature(vars(BlockRange)[name]) == inspect.signature(method)


def test_files_share_one_cache_without_mixing_up_their_records():
    write(files := strains(4))
    with dnacodecs.Collection(dnacodecs.pack("in", "all.dnz"), cache_size=1 << 16) as collection:
        expected = {
            name: dnacodecs.Archive(io.BytesIO(dnacodecs.compress(text, 1))).fetch(1, 500, 900)
            for name, text in files.items()
        }
        with ThreadPoolExecutor(3) as pool:
            found = pool.map(lambda name: collection[name].fetch(1, 500, 900), [*files] * 10)
            assert list(found) == [*expected.values()] * 10


def test_files_are_closed_with_their_collection_and_keep_it_open(packed):
    kept = dnacodecs.Collection(packed)["b.fa"]
    assert kept.read() == FILES["b.fa"]
    with dnacodecs.Collection(packed) as files:
        with files["b.fa"] as first:
            pass
        assert first.read() == files["b.fa"].read() == FILES["b.fa"]
    assert first.closed
    with pytest.raises(dnacodecs.OptionError, match="closed"):
        files["d.fa"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_in_the_middle_of_a_read_leaves_one_lock_for_all(packed):
    files = dnacodecs.Collection(packed)
    one, other = files["b.fa"], files["g.fa"]
    with ThreadPoolExecutor(1) as reader:
        reader.submit(one._lock.acquire).result()
        if not (child := os.fork()):
            try:
                is_shared = one._lock is other._lock is files["d.fa"]._lock
                os._exit(not (is_shared and other.read() == FILES["g.fa"]))
            finally:
                os._exit(1)
        reader.submit(one._lock.release).result()
    assert os.waitpid(child, 0)[1] == 0


def test_a_collection_and_its_files_pickle(packed):
    files = dnacodecs.Collection(packed)
    copy, large, small = pickle.loads(pickle.dumps((files, files["b.fa"], files["d.fa"])))
    assert (list(copy), large.read(), small.names) == (list(FILES), FILES["b.fa"], ["d", "e"])


def test_an_unknown_name_comes_with_its_near_misses(packed):
    for name, near in [
        ("b.fa.gz", "b.fa"),
        ("B", "b.fa"),
        ("i.fa", "sub/deep/i.fa"),
        ("f.tx", "f.txt"),
    ]:
        with pytest.raises(KeyError, match=f"no file named '{name}': did you mean '{near}'"):
            dnacodecs.Collection(packed)[name]
        with pytest.raises(FileNotFoundError, match=near):
            dnacodecs.open(f"{packed}/{name}")


def test_what_is_not_a_collection(packed):
    Path("x.dnz").write_bytes(dnacodecs.compress(b">a\nAC\n"))
    for opener, path in [
        (dnacodecs.Collection, "x.dnz"),
        (dnacodecs.Archive, "x.dnz/a"),
        (dnacodecs.Collection, f"{packed}/b.fa"),
    ]:
        with pytest.raises(dnacodecs.OptionError, match="not a collection"):
            opener(path)


def test_a_folder_may_be_named_like_an_archive():
    os.mkdir("store.dnz")
    Path("store.dnz/x").write_bytes(dnacodecs.compress(b">a\nAC\n"))
    assert dnacodecs.Archive("store.dnz/x").names == ["a"]


def test_no_output_replaces_the_collection_that_is_read():
    dnacodecs.pack(write(strains(1)), "all.dnz")
    with pytest.raises(dnacodecs.OptionError, match="same file"):
        dnacodecs.decompress_file("all.dnz/s0.fa", "all.dnz", overwrite=True)
    with pytest.raises(dnacodecs.OptionError, match="same file"):
        dnacodecs.pack("in", "all.dnz", append=True, reference="all.dnz/s0.fa")
    assert texts_of("all.dnz") == strains(1)


def test_the_bytes_depend_on_neither_threads_nor_wrappers(packed):
    write({f"{name}.gz": gzip.compress(text, 1) for name, text in FILES.items()})
    for threads in (1, 2, 5):
        archive = dnacodecs.pack("in", io.BytesIO(), threads=threads)
        assert archive.getvalue() == Path(packed).read_bytes()


@pytest.mark.parametrize("method", [{}, {"codec": "twobit"}, {"options": {"window": 1 << 17}}])
def test_related_files_cost_little_more_than_one(method):
    done = []
    dnacodecs.pack(write(files := strains(6)), "all.dnz", progress=done.append, **method)
    assert texts_of("all.dnz") == files
    assert sum(done) == sum(map(len, files.values()))
    assert os.path.getsize("all.dnz") < 1.3 * len(ANCESTOR) / 4


def test_small_files_take_a_few_bytes_each():
    files = {f"gene{n:05}.fa": b">gene%d\n%b\n" % (n, dna(40, n)) for n in range(1500)}
    write(files)
    assert os.path.getsize(dnacodecs.pack("in", "all.dnz")) < 15 * len(files)
    assert dnacodecs.Archive("all.dnz/gene01499.fa").fetch("gene1499") == dna(40, 1499).decode()


@pytest.mark.parametrize("level", [1, 3])
def test_an_append_leaves_the_rest_alone_and_costs_little(level):
    paths = write(files := strains(6) | {"t.fa": b">t\nAC\n"})
    whole = os.path.getsize(dnacodecs.pack(paths, "whole.dnz", level))
    before = b""
    for part in (paths[:1], paths[1:4], paths[4:]):
        after = Path(dnacodecs.pack(part, "all.dnz", level, append=True)).read_bytes()
        assert after.startswith(before)
        before = after
    assert texts_of("all.dnz") == files
    assert dnacodecs.decompress(before) == b"".join(files.values())
    assert len(before) < 1.05 * whole


def test_reads_and_genomes_may_be_appended_to_each_other():
    order = ["sub/j.fq", "b.fa", "e.fq", "g.fa", "f.txt", "sub/deep/i.fa"]
    for path in write({name: FILES[name] for name in order}):
        dnacodecs.pack(path, "all.dnz", append=True)
    assert list(texts_of("all.dnz").values()) == [FILES[name] for name in order]
    assert dnacodecs.decompress_file("all.dnz", io.BytesIO()).getvalue() == b"".join(
        FILES[name] for name in order
    )


def test_an_append_is_refused_if_another_came_first():
    first, second, third = write(files := strains(3))
    dnacodecs.pack(first, "all.dnz")

    def interfere(size):
        if "s1.fa" not in dnacodecs.Collection("all.dnz"):
            dnacodecs.pack(second, "all.dnz", append=True)

    with pytest.raises(dnacodecs.DnzError, match="changed meanwhile"):
        dnacodecs.pack(third, "all.dnz", append=True, progress=interfere)
    assert texts_of(dnacodecs.pack(third, "all.dnz", append=True)) == files


@pytest.mark.parametrize("reference", ["ref.fa", "ref.fa.dnz"])
def test_a_reference_serves_a_collection_and_its_appends(reference):
    Path("ref.fa").write_bytes(fasta([ANCESTOR]))
    dnacodecs.compress_file("ref.fa")
    paths = write(files := strains(3))
    dnacodecs.pack(paths[:2], "all.dnz", reference=reference)
    dnacodecs.pack(paths[2:], "all.dnz", append=True)
    assert os.path.getsize("all.dnz") < 5000
    assert texts_of("all.dnz") == files
    os.remove("ref.fa.dnz")
    os.rename("ref.fa", "moved.fa")
    with pytest.raises(dnacodecs.NoReferenceError, match="needs the reference"):
        texts_of("all.dnz")
    assert texts_of("all.dnz", reference="moved.fa") == files


def test_a_file_of_a_collection_can_be_a_reference():
    dnacodecs.pack(write(strains(3)), "all.dnz")
    archive = dnacodecs.compress(strain(5), reference="all.dnz/s1.fa")
    assert len(archive) < 3000
    for reference in ("all.dnz/s1.fa", "in/s1.fa"):
        assert dnacodecs.decompress(archive, reference=reference) == strain(5)
    for reference, problem in [("all.dnz/s2.fa", "differ"), ("all.dnz/s9.fa", "no file named")]:
        with pytest.raises(dnacodecs.NoReferenceError, match=problem):
            dnacodecs.decompress(archive, reference=reference)


def test_joined_archives_lose_no_text():
    one = dnacodecs.pack(write({"x.fa": b">1\nA\n", "y": b"y"}), io.BytesIO()).getvalue()
    other = dnacodecs.pack(write({"x.fa": b">2\nC\n"}), io.BytesIO()).getvalue()
    with pytest.warns(dnacodecs.InputWarning, match="two files are named 'x.fa'"):
        found = texts_of(io.BytesIO(one + dnacodecs.compress(b"more") + other))
    assert found == {"x.fa": b">1\nA\n", "y": b"y", "unnamed-2": b"more", "x~2.fa": b">2\nC\n"}


_WORDS = st.sampled_from([b">", b"@", b"+", b"\n", b"\r\n", b"ACGT" * 30, b"n", b"\xff\xfe", b"\0"])


@settings(max_examples=30)
@given(st.lists(st.lists(_WORDS, max_size=12).map(b"".join), min_size=1, max_size=8))
def test_any_files_come_back(texts):
    paths = write(files := {str(number): text for number, text in enumerate(texts)})
    archives = [
        dnacodecs.pack(paths, io.BytesIO(), options={"window": 240}, threads=threads).getvalue()
        for threads in (1, 3)
    ]
    assert archives[0] == archives[1]
    assert texts_of(io.BytesIO(archives[0])) == files
