"""Where `dnz run` finds archives in a command's words."""

import pytest

from dnacodecs_integrations.run.arguments import parse


@pytest.fixture(autouse=True)
def archives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder.dnz").mkdir()
    for name in ["a.dnz", "b.dnz", "c,d.dnz", "k=v.dnz", "-x.dnz", "e f.dnz"]:
        (tmp_path / name).touch()


@pytest.mark.parametrize(
    "marked",  # <input> and [output]
    [
        "<a.dnz>", "[new.DNZ]", "<a.dnz>,<b.dnz>", "x.fq,<a.dnz>,,y.fq", "--in=<a.dnz>,<b.dnz>",
        "-T<a.dnz>", "-bT<a.dnz>", "-1<a.dnz>,<b.dnz>", "-o[new.dnz]", "cram,reference=<a.dnz>,x=1",
        "a,key=[new.dnz]", "[one.dnz],[two.dnz]", "[one,two.dnz]", "<c,d.dnz>", "<a.dnz>,<c,d.dnz>",
        "<k=v.dnz>", "I=<k=v.dnz>", "<-x.dnz>", "<e f.dnz>", "[copy of a.dnz]", "folder.dnz",
        ".dnz", "a.dnz.fai", "x,y", "<a.dnz/inside.fa>", "folder.dnz/x.fa", "<s3://b/x,y.dnz>",
        "<https://h/x.dnz?a=1,2>", "<s3://b/x.dnz>,<s3://b/y.dnz>", "ref=<s3://b/x.dnz>,n=1",
        "CLIP:<a.dnz>:2:30", "fasta::<a.dnz>", "<a.dnz>:chr1", "<a.dnz>;<b.dnz>", "@<a.dnz>",
        "<a.dnz>,<b.dnz>:2", "<a.dnz>,x:<b.dnz>", "in=<a.dnz> <b.dnz>", "<a.dnz> . <b.dnz>",
        "-T<a.dnz> -x", "x:<s3://b/x.dnz>", "x:<a.dnz/in.fa>:1", "@RG\\tSM:a.dnz",
    ],
)  # fmt: skip
def test_words(marked):
    words, buried = parse(["a.dnz", marked.translate(dict.fromkeys(b"<>[]"))])
    shown = (
        p if isinstance(p, str) else ("[%s]", "<%s>")[p.is_input] % p.archive for p in words[1]
    )
    assert (words[0], "".join(shown), buried) == (["a.dnz"], marked, [])


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (["sh", "-c", "grep -c . a.dnz"], ["a.dnz"]),
        (["bash", "-ec", "cat<a.dnz|wc>new.dnz"], ["a.dnz", "new.dnz"]),
        (["awk", 'BEGIN { getline < "b.dnz" }'], ["b.dnz"]),
        (["parallel", "grep -c x a.dnz {}"], ["a.dnz"]),
        (["parallel", "cat a.dnz | wc > new.dnz"], ["a.dnz"]),
        (["sh", "-c", "clip:a.dnz:2 x"], ["a.dnz"]),
        (["sh", "-c", "dnz -dc a.dnz"], []),
        (["echo", "no such.dnz here"], []),
    ],
)
def test_a_script_is_left_as_it_is(command, expected):
    assert parse(command) == ([[word] for word in command], expected)
