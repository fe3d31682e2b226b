"""Collections that are cut, damaged or forged, and names that would lead elsewhere."""

import contextlib
import io
import os
import random
import warnings
from pathlib import Path

import pytest

import dnacodecs
from collection_samples import mixed, read, strains, write
from dnacodecs.container import chunks
from dnacodecs.container.file_table import make_table
from dnacodecs.kernels import zstd
from dnacodecs.kernels.varint import varint
from faults.forging import chunk_of, flipped, mangled, member_of, windows_of
from reference_decoder import Rejected, files_of
from samples import dna, fasta

SMALL = {"a.fa": b">a\nACGT\n", "b.fa": b">b\nGGCC\n"}
TEXT = b"".join(SMALL.values())
needs_links = pytest.mark.skipif(os.name != "posix", reason="it needs links and odd names")


def contents(archive):
    with dnacodecs.Collection(io.BytesIO(archive)) as files:
        return {name: file.read() for name, file in files.items()}


def packed(files, **settings):
    return dnacodecs.pack(write(files), io.BytesIO(), **settings).getvalue()


def with_tables(*tables, text=TEXT):
    archive = dnacodecs.compress(text)
    [(window, body)] = windows_of(archive)
    prefix = archive[window.chunk.offset : window.chunk.body_offset]
    return member_of([*((table, b"") for table in tables), (prefix, body.tobytes())])


def named(*names):
    Path("all.dnz").write_bytes(with_tables(make_table(0, 0, [(name, 8) for name in names])))


def table_of(*numbers, content):
    return chunk_of(chunks.FILES, b"".join(map(varint, numbers)) + zstd.compress(content, 1))[0]


def test_the_format_page_is_enough_to_list_the_files(dnz):
    files = mixed() | {"\N{GREEK SMALL LETTER ALPHA}.fa": b">x\nA\n"}
    write(files)
    dnacodecs.pack("in", "all.dnz", options={"window": 1 << 17})
    dnacodecs.pack(write({"more": b"more"}), "all.dnz", append=True)
    listed = [(name.encode(), text) for name, text in (files | {"more": b"more"}).items()]
    assert files_of(Path("all.dnz").read_bytes()) == listed


def test_many_names_take_several_chunks(dnz, monkeypatch):
    monkeypatch.setattr("dnacodecs.container.file_table.MOST_BYTES", 50)
    monkeypatch.setattr("dnacodecs.container.entries.MOST_BYTES", 400)
    archive = packed(files := {f"{number}.fa": b">x\nA\n" * (number % 3) for number in range(20)})
    assert (contents(archive), len(files_of(archive))) == (files, 20)


SIZE = (16).to_bytes(8, "little")
FORGED = {
    "too little text": [make_table(0, 0, [(b"a", 15)])],
    "too much text": [make_table(0, 0, [(b"a", 8), (b"b", 9)])],
    "sizes that wrap": [make_table(0, 0, [(b"a", 2**64 - 1), (b"b", 17)])],
    "a name twice": [make_table(0, 0, [(b"a", 8)]), make_table(0, 8, [(b"a", 8)])],
    "a wrong start": [make_table(0, 0, [(b"a", 8)]), make_table(0, 7, [(b"b", 9)])],
    "a wrong position": [make_table(1, 0, [(b"a", 16)])],
    "an empty name": [make_table(0, 0, [(b"", 16)])],
    "more names than files": [make_table(0, 0, [(b"a\0b", 16)])],
    "an unended name": [table_of(0, 0, 1, 3, content=b"a\0b" + SIZE)],
    "no files": [table_of(0, 0, 0, 0, content=b"")],
    "a bomb": [table_of(0, 0, 1 << 40, 2, content=b"a\0" + SIZE)],
    "a short frame": [table_of(0, 0, 1, 3, content=b"a\0" + SIZE)],
    "no frame": [chunk_of(chunks.FILES, b"\0\0\1")[0]],
}


@pytest.mark.parametrize("fault", FORGED)
def test_a_forged_table_is_refused(dnz, fault):
    Path("all.dnz").write_bytes(archive := with_tables(*FORGED[fault]))
    with pytest.raises(Rejected):
        files_of(archive)
    with pytest.raises(dnacodecs.CorruptError, match="at byte"):
        contents(archive)
    for words in (["unpack"], ["-t"], ["-l"], ["pack", __file__, "-ao"]):
        status, out, error = dnz(*words, "all.dnz")
        assert (status, out, error.count("\n")) == (1, b"", 1)
    assert read(".") == {"all.dnz": archive}
    assert dnz("recover", "all.dnz")[0] in (0, 1)
    assert SMALL["b.fa"][1:] in b"".join(read("all.recovered").values())


def test_a_mangled_table_gives_the_text_or_an_error():
    rng, content = random.Random(5), b"a.fa\0b.fa\0\x08\x08" + bytes(14)
    for _ in range(150):
        numbers = [rng.choice([n, n, n, n, rng.randrange(20)]) for n in (0, 0, 2, 10)]
        archive = with_tables(table_of(*numbers, content=mangled(rng, content)))
        try:
            listed = files_of(archive)
        except Rejected:
            with pytest.raises(dnacodecs.CorruptError):
                contents(archive)
        else:
            found = contents(archive)
            assert [(os.fsencode(name), text) for name, text in found.items()] == listed
            assert b"".join(found.values()) == TEXT


@pytest.fixture
def two_members(dnz):
    first, second = write(SMALL)
    size = os.path.getsize(dnacodecs.pack(first, "all.dnz"))
    return Path(dnacodecs.pack(second, "all.dnz", append=True)).read_bytes(), size


def test_no_flipped_bit_passes_or_is_taken_for_a_killed_append(two_members):
    archive, _ = two_members
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for at in range(len(archive)):
            for bit in (0, 6, 7):
                with pytest.raises(dnacodecs.DnzError):
                    contents(flipped(archive, at, bit))


def test_wherever_an_append_is_killed_the_earlier_files_open(two_members):
    archive, size = two_members
    for end in range(size + 1, len(archive)):
        with pytest.warns(dnacodecs.InputWarning, match=f"last {end - size} bytes were left out"):
            assert contents(archive[:end]) == {"a.fa": SMALL["a.fa"]}
    for end in range(size):
        with pytest.raises(dnacodecs.CorruptError):
            contents(archive[:end])


def test_the_next_append_cuts_off_a_killed_one(dnz):
    paths = write(files := strains(3))
    dnacodecs.pack(paths[:2], "all.dnz")
    whole = Path(dnacodecs.pack(paths[2:], "all.dnz", append=True)).read_bytes()
    Path("all.dnz").write_bytes(whole[:-300])
    for words in (["-dc", "all.dnz/s1.fa"], ["unpack", "-c", "all.dnz", "s1.fa"]):
        status, text, warning = dnz(*words)
        assert (status, text, "did not finish" in warning) == (0, files["s1.fa"], True)
    assert (dnz("unpack", "all.dnz", "-C", "back")[0], read("back")) == (1, strains(2))
    assert dnz("-t", "all.dnz")[0] == dnz("-dc", "all.dnz")[0] == 1
    assert dnz("pack", "--append", "-o", "all.dnz", "absent.fa")[0] == 1
    assert Path("all.dnz").read_bytes() == whole[:-300]
    status, _, notice = dnz("pack", "--append", "-o", "all.dnz", paths[2])
    assert (status, "was moved" in notice, Path("all.dnz").read_bytes()) == (0, True, whole)


def test_an_append_never_cuts_off_damage(dnz, two_members):
    archive, size = two_members
    for at in (-1, -6, size + 7):
        Path("all.dnz").write_bytes(damaged := flipped(archive, at % len(archive), 7))
        assert dnz("pack", "--append", "-o", "all.dnz", __file__)[0] == 1
        assert Path("all.dnz").read_bytes() == damaged


@pytest.mark.parametrize("name", ["../x", "{}/x", "a/../../x", "..", ".", "a//b", "a/"])
def test_a_name_cannot_lead_out_of_the_folder(dnz, tmp_path, name):
    name = name.format(tmp_path)
    named(b"fine", name.encode())
    status, _, error = dnz("unpack", "-f", "all.dnz", "-C", "back")
    assert (status, error.count("\n"), repr(name) in error) == (1, 1, True)
    assert list(read(".")) == ["all.dnz"]
    assert dnz("unpack", "-c", "all.dnz", name)[1] == SMALL["b.fa"]
    assert dnz("-dc", f"all.dnz/{name}")[1] == SMALL["b.fa"]
    assert dnz("recover", "all.dnz")[0] == 0
    saved = read("all.recovered")
    assert (sorted(saved), saved["intact"]) == (["files/fine", "intact", "report.txt"], TEXT)


@needs_links
def test_odd_names_come_back_and_do_not_steer_a_terminal(dnz):
    files = {name: name.encode() for name in ("-rf", "a\nb", "\x1b[2J", "$(x) y", "*", "c\\d")}
    write(files)
    assert dnz("pack", "-o", "all.dnz", "in")[0] == dnz("unpack", "all.dnz", "-C", "back")[0] == 0
    listing = dnz("-lq", "all.dnz")[1]
    assert (read("back"), listing.count(b"\n"), b"\x1b" in listing) == (files, len(files), False)


@needs_links
def test_links_in_the_way_are_not_followed(dnz):
    write({"kept": b"mine"}, "outside")
    os.mkdir("back")
    os.symlink("../outside", "back/sub")
    os.symlink("../outside/kept", "back/a")
    os.mkfifo("back/pipe")
    for name, problem in [(b"sub/kept", "is a symbolic link"), (b"pipe", "not a regular file")]:
        named(b"a", name)
        assert problem in dnz("unpack", "-f", "all.dnz", "-C", "back")[2]
    named(b"a", b"b")
    assert "already exists" in dnz("unpack", "all.dnz", "-C", "back")[2]
    assert dnz("unpack", "-f", "all.dnz", "-C", "back")[0] == 0
    assert (read("outside"), Path("back/a").read_bytes()) == ({"kept": b"mine"}, SMALL["a.fa"])


def test_a_file_does_not_replace_its_collection_or_stand_for_a_folder(dnz):
    for names, problem in [
        ((b"a", b"all.dnz"), "same file as the input"),
        ((b"a", b"a/b"), "folder"),
    ]:
        named(*names)
        assert problem in dnz("unpack", "-f", "all.dnz")[2]
        assert list(read(".")) == ["all.dnz"]


def test_names_that_differ_in_case_do_not_replace_each_other(dnz, monkeypatch):
    named(b"x.fa", b"X.fa")
    join = os.path.join
    with monkeypatch.context() as caseless:
        caseless.setattr(os.path, "join", lambda *parts: join(*parts).replace("X.fa", "x.fa"))
        status, _, error = dnz("unpack", "-f", "all.dnz", "-C", "back")
    assert (status, "takes 'X.fa' for 'x.fa'" in error) == (1, True)
    assert read("back") == {"x.fa": SMALL["a.fa"]}


UNRELATED = {f"{n}.fa": fasta([dna(140_000, n), dna(140_000, n + 9)]) for n in range(4)}


def test_damage_leaves_only_whole_files(dnz):
    archive = packed(UNRELATED, level=1, options={"window": 300_000})
    Path("all.dnz").write_bytes(flipped(archive, len(archive) * 5 // 8))
    assert dnz("unpack", "all.dnz", "-C", "back")[0] == 1
    assert read("back").items() < UNRELATED.items()
    assert dnz("unpack", "-c", "all.dnz", "3.fa")[:2] == (0, UNRELATED["3.fa"])
    status, report, _ = dnz("recover", "all.dnz")
    assert (status, b"LOST FILE: 2.fa" in report) == (1, True)
    assert read("all.recovered/files") == {n: t for n, t in UNRELATED.items() if n != "2.fa"}


def test_all_of_a_sound_collection_is_recovered_by_name(dnz):
    write(files := mixed())
    dnacodecs.pack("in", "all.dnz")
    assert dnz("recover", "all.dnz")[0] == 0
    assert (read("all.recovered/files"), len(os.listdir("all.recovered"))) == (files, 2)


def test_recovery_never_gives_a_name_to_the_wrong_bytes(dnz):
    files = {f"{n:02}.fa": fasta([dna(100, n), dna(100, n + 50)]) for n in range(30)}
    archive, rng = packed(files, level=1, options={"window": 500}), random.Random(3)
    starts = [window.chunk.offset for window, _ in windows_of(archive)]
    for trial in range(24):
        at = rng.randrange(len(archive) // 3, len(archive) - 300)
        window, other = sorted(rng.sample(starts, 2))
        cut, gap, lost_windows = (
            archive[:at],
            archive[at + 200 :],
            archive[:window] + archive[other:],
        )
        Path("all.dnz").write_bytes([cut, cut + gap, flipped(archive, at), lost_windows][trial % 4])
        assert dnz("recover", "all.dnz", "-o", trial)[0] == 1
        saved = read(f"{trial}/files")
        assert saved.items() <= files.items()
        assert len(saved) >= [5, 20, 24, 0][trial % 4]
        with contextlib.suppress(FileNotFoundError):
            for record in Path(f"{trial}/intact").read_bytes().split(b">")[1:]:
                assert any(record in text.split(b">") for text in files.values())
