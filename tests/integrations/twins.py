"""Texts stored both plainly and as archives, so that the real library can judge the adapter."""

import random
import re
import runpy
import warnings
from pathlib import Path

import pytest

import dnacodecs

SHARED = Path(__file__).resolve().parents[3] / "shared"
MIXED = "ACGTACGTACGTacgtNRY"


def store(folder, text, name="x.fa", window=None):
    """The paths of the plain file and its archive. A small window makes lines span blocks."""
    plain, archive = folder / name, folder / f"{name}.dnz"
    plain.write_bytes(text)
    Path(f"{plain}.fai").unlink(missing_ok=True)
    options = {"window": window} if window else None
    archive.write_bytes(dnacodecs.compress(text, 1, options=options, threads=1))
    return str(plain), str(archive)


def damage(archive):
    data = bytearray(Path(archive).read_bytes())
    data[len(data) * 3 // 4] ^= 1
    Path(archive).write_bytes(data)


def outcome(function, *args, **kwargs):
    """The result, or the built-in type of the error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return function(*args, **kwargs)
    except Exception as error:
        return next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")


def wrap(text, width, end="\n"):
    return "".join(text[at : at + width] + end for at in range(0, len(text), width))


def letters(rng, length, alphabet=MIXED):
    return "".join(rng.choices(alphabet, k=length))


def genome(seed=0, lengths=(("one", 1234), ("two", 300), ("three", 7)), width=60, alphabet=MIXED):
    rng = random.Random(seed)
    records = (
        f">{name} note\n{wrap(letters(rng, size, alphabet), width)}" for name, size in lengths
    )
    return "".join(records).encode()


def generated(seed, is_fastq, flaws):
    """A small file of any layout, with this many random faults in its lines."""
    rng = random.Random(seed)
    end, lines = rng.choice(["\n", "\n", "\r\n"]), []
    for _ in range(rng.randint(1, 6)):
        title = f"r{rng.randrange(12)}" + rng.choice(["", "", " a note", "\tx y", " ", "  b>c @d"])
        length = rng.choice([1, 20, rng.randrange(90), rng.randrange(1500)])
        width = rng.choice([10, 60, 5000, 5000])
        lines += [">@"[is_fastq] + title, *wrap(letters(rng, length), width).splitlines()]
        if is_fastq:
            qualities = letters(rng, length, "@+>I#5")
            lines += [rng.choice(["+", "+" + title]), *wrap(qualities, width).splitlines()]
    for _ in range(flaws):
        at = rng.randrange(len(lines))
        line = lines[at]
        lines[at : at + 1] = rng.choice(
            [
                *([line, ""], ["", line], [line + " "], [line + "\t"], [line + "\r"]),
                *([line + "A"], [line[:-1]], [line, ">@"[is_fastq] + "bare"], [line + "\x1a"]),
                *([line[:3], line[3:]], [line[:1] + " " + line[1:]], [line, "+AC"]),
                *([line, ";x"], [line, "#y"], [line + "\xa0"], [line, "\x1a"], [" " + line]),
            ]
        )
    return (end.join(lines) + rng.choice([end, end, "", end + end])).encode()


def generated_texts(count):
    for seed in range(count):
        yield f"seed {seed}", generated(seed, is_fastq=seed % 3 == 0, flaws=seed // 3 % 3)


def odd_files():
    """For each name, a text and the records that it holds, or None."""
    if not SHARED.is_dir():
        pytest.skip("the folder of sample files is not beside the checkout")
    cases = runpy.run_path(str(SHARED / "odd_files.py"))["cases"]()
    return cases | {"utf16.fa": (cases["utf16.fa"][0], cases["clean.fa"][1])}


def sample_texts():
    yield from ((name, text) for name, (text, _) in odd_files().items())
    for path in sorted((SHARED / "corpus" / "format-tests").glob("*/*")):
        if path.suffix not in (".gz", ".bgz", ".fai"):
            yield path.name, path.read_bytes()


#: Only decoding the qualities would show their control characters, for which htslib refuses these.
UNPRINTABLE_QUALITIES = [
    f"error_qual_{name}.fastq" for name in ("del", "escape", "null", "unit_sep", "vtab")
]
#: Runs a test on generated texts, and on other projects' samples where those are at hand.
on_all_texts = pytest.mark.parametrize(
    "texts", [lambda: generated_texts(180), sample_texts], ids=["generated", "samples"]
)


def counts_comments(archive):
    """Whether a comment stands among a record's lines, where htslib may take it for letters."""
    with dnacodecs.Archive(archive) as ours:
        return ours.format == "fasta" and re.search(rb"(?s)>.*\n\W*[;#]", ours.read()) is not None
