"""`dnz run`, with small standard programs as the commands."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs.cli import main
from dnacodecs_integrations.mount import server
from integrations.mounts import require_fuse, wait_until
from integrations.twins import damage, genome, store
from samples import dna, fasta, fastq

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it runs POSIX programs")
TEXT = genome(lengths=[("a", 300_000), ("b", 10)])


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """The temporary folder, which every test must leave empty."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.chdir(tmp_path)
    store(tmp_path, TEXT, window=50_000)
    yield folder
    wait_until(lambda: not any(folder.iterdir()))


@pytest.fixture(params=["view", "copy", "stream"])
def mode(request):
    if request.param == "view":
        require_fuse()
    return [] if request.param == "view" else [f"--{request.param}"]


as_files = pytest.mark.parametrize("mode", ["view", "copy"], indirect=True)


def script(mode, text, *arguments):
    return main(["run", *mode, "-1", "--", "sh", "-c", text, "sh", *arguments])


def test_inputs_and_outputs(mode):
    assert script(mode, 'cat "$1" "${2#--in=}" > "$3"', "x.fa.dnz", "--in=x.fa.dnz", "o b.dnz") == 0
    assert dnacodecs.decompress(Path("o b.dnz").read_bytes()) == TEXT + TEXT


@as_files
def test_an_input_is_private_keeps_its_name_and_has_its_index(mode, capfd):
    assert script(mode, 'cat "$1.fai"; basename "$1"; ls -ld "${1%/*/*}"', "x.fa.dnz") == 0
    index = b"".join(dnacodecs.Archive("x.fa.dnz").fai()).decode()
    assert capfd.readouterr().out.startswith(f"{index}x.fa\ndrwx------")


def test_other_words_reach_the_command_as_they_are(capfd):
    words = ["$HOME; `id` *", "--", "-T", "--stream", "x.fa", ".dnz"]
    assert main(["run", "printf", "%s\n", *words]) == 0
    assert capfd.readouterr().out.splitlines() == words


def test_a_failure_passes_through_and_keeps_no_output(mode, capfd):
    assert script(mode, 'echo x > "$2"; exit 7', "x.fa.dnz", "out.dnz") == 7
    assert script(mode, 'echo x > "$1"; kill -TERM $$', "out.dnz") == 128 + signal.SIGTERM
    assert main(["run", *mode, "--", "./missing", "x.fa.dnz"]) == 127
    assert main(["run", *mode, "--", "./x.fa"]) == 126
    assert script(mode, "echo ran", "nowhere/out.dnz") == 1
    assert not Path("out.dnz").exists() and not capfd.readouterr().out


def test_a_damaged_input_fails_the_run(mode, capfd):
    damage("x.fa.dnz")
    assert script(mode, 'trap "" TERM; cat "$1" > "$2"', "x.fa.dnz", "out.dnz") == 1
    assert capfd.readouterr().err.splitlines()[-1].startswith("dnz: x.fa.dnz: ")
    assert not Path("out.dnz").exists()


def test_writing_to_an_input_is_not_lost_in_silence(mode, capfd):
    assert script(mode, 'chmod u+w "$1"; echo new > "$1"', "x.fa.dnz") == 1
    assert "remove it first" in capfd.readouterr().err
    assert Path("x.fa").read_bytes() == TEXT
    assert dnacodecs.decompress(Path("x.fa.dnz").read_bytes()) == TEXT


def test_a_pipe_may_be_read_in_part_or_not_at_all_or_again(capfd):
    assert script(["--stream"], 'test -p "$1" && head -n 1 "$1"', "x.fa.dnz", "x.fa.dnz") == 0
    assert capfd.readouterr().out == ">a note\n"
    again = 'for i in 1 2 3 4 5; do : < "$1"; exec 3< "$1" 4< "$1"; cat <&4; cat <&3; done > out'
    assert script(["--stream"], again, "x.fa.dnz") == 0
    assert Path("out").read_bytes() == TEXT * 10


@pytest.mark.parametrize(
    "command",
    [
        "minimap2 x.fa{0} r.fq{0}",
        "fastp -i r.fq{0} --stdout -A --dont_eval_duplication -w 1 -j j.json -h h.html",
    ],
    ids=["minimap2", "fastp"],
)
def test_real_tools_that_open_a_pipe_again(command, capfd):
    if not shutil.which(command.split()[0]):
        pytest.skip(f"{command.split()[0]} is not installed")
    bases = dna(50_000)
    store(Path(), fasta([bases]))
    store(Path(), fastq([bases[at : at + 150] for at in range(0, 49_000, 50)]), "r.fq")
    expected = subprocess.run(command.format("").split(), capture_output=True, check=True).stdout
    for _ in range(3):
        assert main(["run", "--stream", "--", *command.format(".dnz").split()]) == 0
        assert capfd.readouterr().out == expected.decode() != ""


def test_files_beside_an_archive_are_seen_and_new_ones_kept(mode):
    for name in ("x.dict", "x.old", "x.log", "x.fa.sa"):
        Path(name).write_text(name)
    work = """cd "${1%/*}"; cat x.dict > x.fa.bwt; mkdir -p x.idx/a; echo 1 > x.idx/a/b
        mv x.old x.older; echo 2 > x.old; echo 3 >> x.log; echo 4 > t; mv t x.fa.sa
        echo 5 > "$2.fai"; cat x.fa > "$2"; rm -f x.fa; exit 3"""
    assert script(mode, work, "x.fa.dnz", "out.fa.dnz") == 3
    found = {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert dnacodecs.decompress(found.pop("x.fa.dnz")) == found.pop("x.fa") == TEXT
    assert found == {
        "x.dict": b"x.dict",
        "x.fa.bwt": b"x.dict",
        "x.idx/a/b": b"1\n",
        "x.older": b"x.old",
        "x.old": b"2\n",
        "x.log": b"x.log3\n",
        "x.fa.sa": b"4\n",
        "out.fa.fai": b"5\n",
    }


@as_files
def test_a_plain_file_and_its_index_do_not_stand_for_the_archive(mode, capfd):
    Path("x.fa").write_text("other")
    Path("x.fa.fai").write_text("real\n")
    assert script(mode, 'head -n 1 "$1"; cut -f 1 "$1.fai"', "x.fa.dnz") == 0
    assert capfd.readouterr().out == ">a note\na\nb\n" and Path("x.fa.fai").read_text() == "real\n"


def test_an_old_index_is_hidden_until_it_is_made_again(mode, capfd):
    Path("x.fa.bwt").write_text("old")
    os.utime("x.fa.bwt", (1, 1))
    assert script(mode, 'cat "$1.bwt"', "x.fa.dnz") == 1
    assert "x.fa.bwt was hidden from the command, since it is older" in capfd.readouterr().err
    assert script(mode, 'printf new >> "$1.bwt"', "x.fa.dnz") == 0
    assert script(mode, 'cat "$1.bwt"', "x.fa.dnz") == 0 and capfd.readouterr().out == "new"


def test_an_index_that_is_made_with_its_output_is_not_old(capfd):
    assert script([], 'printf i > "$1.csi"; touch -t 200001010000 "$1.csi"; : > "$1"', "o.dnz") == 0
    assert script(["--copy"], 'cat "$1.csi"', "o.dnz") == 0 and capfd.readouterr().out == "i"


def test_files_above_an_output_are_seen_and_kept(capfd):
    Path("a/b/c").mkdir(parents=True)
    Path("a/b/log").write_text("1")
    Path("a/taken").write_text("mine")
    work = 'cd "${1%/*}"; : > o; printf 2 >> ../log; printf 3 > ../../new; printf 4 > ../../taken'
    assert script([], work, "a/b/c/o.dnz") == 0
    kept = capfd.readouterr().err.partition("): it is ")[2].strip()
    found = [Path(name).read_text() for name in ("a/b/log", "a/new", "a/taken", kept)]
    assert found == ["12", "3", "mine", "4"]


def test_a_folder_beside_an_input_is_made_anew(mode):
    Path("x.db").mkdir()
    Path("x.db/old").touch()
    assert script(mode, 'cd "${1%/*}"; rm -r x.db; mkdir x.db; : > x.db/new', "x.fa.dnz") == 0
    assert os.listdir("x.db") == ["new"]


@pytest.mark.parametrize(
    "late",
    [
        '(sleep 0.3; echo late > "$1") &',
        f"""{sys.executable} -S -c "import subprocess as s, sys
s.Popen('sleep 0.3; echo late', shell=True, stdout=open(sys.argv[1], 'w'))" "$1" """,
    ],
    ids=["opened late", "other descriptors closed"],
)
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")
def test_an_output_is_stored_when_its_last_writer_has_ended(late):
    assert script([], late, "o.dnz") == 0
    assert dnacodecs.decompress(Path("o.dnz").read_bytes()) == b"late\n"


def test_outputs_that_the_command_names_itself_are_compressed(capfd):
    work = 'cd "${1%/*}"; for name in 1.a.fq a.2.fq 1.b.fq a.json; do echo $name > $name; done'
    assert script([], work, "a.fq.dnz", "b.fq.dnz") == 0
    for name in ("1.a.fq", "a.2.fq", "1.b.fq"):
        assert dnacodecs.decompress(Path(f"{name}.dnz").read_bytes()).decode() == name + "\n"
    assert not [*Path().glob("*.fq")] and Path("a.json").exists()
    assert script(["-f"], work, "a.fq.dnz") == 0 and script([], work, "a.fq.dnz") == 1


def test_an_output_that_is_not_written_fails_the_run(capfd):
    assert script([], 'echo x > "$1.1"; echo y > "$2"', "a.dnz", "b.dnz") == 1
    assert "kept uncompressed: a.1" in capfd.readouterr().err
    assert Path("a.1").exists() and Path("b.dnz").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="there are pipes only where inotify is")
def test_a_pipe_is_never_split_between_two_readers(capfd):
    for _ in range(5):
        if script(["--stream"], 'cat "$1" > one & cat "$1" > two; wait', "x.fa.dnz"):
            assert "opened twice at once" in capfd.readouterr().err
        else:
            assert Path("one").read_bytes() == Path("two").read_bytes() == TEXT


@as_files
def test_a_command_may_remove_its_open_input(mode):
    work = 'exec 3< "$1" && rm "$1" && test ! -e "$1" && cmp - x.fa <&3'
    assert script(mode, work, "x.fa.dnz") == 0 and Path("x.fa.dnz").exists()


@pytest.mark.skipif(not shutil.which("flock"), reason="flock is not installed")
@pytest.mark.parametrize("name", ["$1", "$1.lock"])
@as_files
def test_two_runs_share_their_locks(mode, name):
    Path("x.fa.lock").touch()
    Path("inner").write_text(f'flock -n -E 9 "{name}" true')
    again = f"{sys.executable} -m dnacodecs run {' '.join(mode)} sh inner x.fa.dnz"
    assert script(mode, f'flock "{name}" {again}', "x.fa.dnz") == 9


def test_a_command_starts_as_it_would_from_a_shell():
    Path("tool").write_text('echo "${LC_CTYPE-unset}"; exit 3')
    Path("tool").chmod(0o755)
    done = subprocess.run(
        [sys.executable, "-m", "dnacodecs", "run", "./tool"],
        env={name: value for name, value in os.environ.items() if name[:3] not in ("LC_", "LAN")},
        preexec_fn=lambda: signal.signal(signal.SIGCHLD, signal.SIG_IGN),
        stdout=subprocess.PIPE,
        check=False,
    )
    assert done.returncode == 3 and (done.stdout == b"unset\n" or sys.platform != "linux")


def test_new_files_are_kept_when_the_run_is_killed(mode):
    work = (
        'echo 1 > "$1.sa"; echo 2 > "$2"; echo 3 > "$2.log"; echo $$ > t; mv t pid; exec sleep 99'
    )
    command = [sys.executable, "-m", "dnacodecs", "run", *mode, "sh", "-c", work, "sh"]
    with subprocess.Popen([*command, "x.fa.dnz", "o.dnz"], stdout=subprocess.PIPE) as process:
        wait_until(Path("pid").exists)
        process.kill()
        process.communicate(timeout=30)  # The command has gone too.
    wait_until(lambda: Path("x.fa.sa").exists() and Path("o.log").exists())
    assert not Path("o").exists() and not Path("o.dnz").exists()


def test_what_cannot_go_beside_the_archive_is_kept_elsewhere(mode, capfd):
    pytest.importorskip("fsspec")
    url = f"file://{Path('x.fa.dnz').absolute()}"
    assert script(mode, 'head -n 1 "$1" > "$1.bwt"', url) == 0
    assert Path(capfd.readouterr().err.partition("): it is ")[2].strip()).read_text() == ">a note\n"


def test_an_output_that_cannot_be_compressed_is_kept(capfd):
    assert script([], 'echo work > "$1"; mkdir "$2z"', "out.dnz", "out.dn") == 1
    assert [path.read_text() for path in Path().glob("dnz-kept-*/out")] == ["work\n"]
    assert "dnz-kept-" in capfd.readouterr().err


def test_a_reference_serves_inputs_and_outputs(mode, capfd):
    Path("far").mkdir()
    Path("far/ref.fa").write_bytes(fasta([dna(50_000)]))
    Path("s.fa.dnz").write_bytes(dnacodecs.compress(fasta([dna(50_000)]), reference="far/ref.fa"))
    assert script(mode, 'cat "$1"', "s.fa.dnz") == 1
    assert "needs the reference 'ref.fa'" in capfd.readouterr().err
    assert script([*mode, "--ref", "far/ref.fa"], 'cat "$1" > "$2"', "s.fa.dnz", "t.dnz") == 0
    blob = Path("t.dnz").read_bytes()
    assert dnacodecs.decompress(blob, reference="far/ref.fa") == fasta([dna(50_000)])
    assert len(blob) < 1000


def test_a_collection_and_a_file_in_it(mode, capfd):
    Path("y.fa").write_bytes(b">y\nAC\n")
    dnacodecs.pack(["x.fa", "y.fa"], "all.dnz")
    assert script(mode, 'cat "$1" > "$1.bwt"; cat "$2" > both', "all.dnz/y.fa", "all.dnz") == 0
    assert Path("both").read_bytes() == TEXT + Path("all/y.fa.bwt").read_bytes()
    assert script(mode, 'cat "$1.bwt"', "all.dnz/y.fa") == 0
    assert capfd.readouterr().out == ">y\nAC\n"
    assert script(mode, 'cat "$1"', "all.dnz/z.fa") == 1
    assert "z.fa" in capfd.readouterr().err


def test_a_collection_whose_files_share_a_name_is_copied_without_a_fai(capfd):
    Path("y.fa").write_bytes(b">c\nAC\n")
    Path("z.fa").write_bytes(b">c\nGT\n")
    dnacodecs.pack(["y.fa", "z.fa"], "all.dnz")
    assert script(["--copy"], 'cat "$1"; test ! -e "$1.fai"', "all.dnz") == 0
    assert capfd.readouterr().out == ">c\nAC\n>c\nGT\n"


def test_a_view_makes_no_copy(capfd):
    require_fuse()
    assert script([], 'wc -c < "$1"; find "$TMPDIR" -xdev -type f', "x.fa.dnz") == 0
    assert capfd.readouterr().out.split() == [str(len(TEXT))]


def test_without_fuse_a_copy_is_made_and_reads_get_no_index_unasked(monkeypatch, capfd):
    monkeypatch.setattr(server, "_FUSERMOUNT", "missing")
    store(Path(), fastq([b"ACGT"]), "r.fq")
    assert script([], 'cd "${1%/*}"; ls r.fq*', "r.fq.dnz") == 0
    assert script(["--fai"], 'cut -f 1 "$1.fai"', "r.fq.dnz") == 0
    assert capfd.readouterr().out == "r.fq\nread.0\n"


def test_jobs_that_run_at_once_share_a_copy():
    waits = 'ls -i "$1" > t$$; mv t$$ "$2"; until test -e go$2; do sleep 0.02; done; cmp "$1" x.fa'
    command = [sys.executable, "-m", "dnacodecs", "run", "--copy", "sh", "-c", waits, "sh"]
    jobs = {name: subprocess.Popen([*command, "x.fa.dnz", name]) for name in "123"}
    try:
        wait_until(lambda: all(map(os.path.exists, jobs)))
        assert len({Path(name).read_text().split()[0] for name in jobs}) == 1
        os.replace(store(Path(), b">new\nA\n", "y.fa")[1], "x.fa.dnz")
        assert script(["--copy"], 'cmp "$1" y.fa', "x.fa.dnz") == 0
    finally:
        for name, job in jobs.items():
            Path(f"go{name}").touch()
            job.wait(30)
    assert [job.returncode for job in jobs.values()] == [0, 0, 0]


def test_standard_output_is_compressed_only_on_success(capfdbinary):
    assert script(["-o", "out.dnz"], "cat x.fa; exit 5") == 5
    assert main(["run", "-o", "out.dnz", "./missing"]) == 127
    assert sorted(os.listdir()) == ["scratch", "x.fa", "x.fa.dnz"]
    assert script(["-o", "out.dnz"], "echo first") == 0
    assert script(["-o", "out.dnz"], "touch ran") == 1 and not Path("ran").exists()
    assert script(["-fo", "out.dnz", "--stream"], 'cat "$1"', "x.fa.dnz") == 0
    assert dnacodecs.decompress(Path("out.dnz").read_bytes()) == TEXT
    assert script(["-o", "-"], "cat x.fa") == 0
    assert dnacodecs.decompress(capfdbinary.readouterr().out) == TEXT


@pytest.mark.parametrize(
    ("output", "given"),
    [
        ("x.fa.dnz", "x.fa.dnz"),
        ("./x.fa.dnz", "--in=x.fa.dnz"),
        ("all.dnz", "all.dnz/x.fa"),
        ("x.fa", "x.fa"),
    ],
)
def test_standard_output_never_replaces_an_input(output, given, capfd):
    dnacodecs.pack(["x.fa"], "all.dnz")
    before = Path(output).read_bytes()
    assert script(["-fo", output], "echo short", given) != 0
    assert (
        "same file as the input" in capfd.readouterr().err and Path(output).read_bytes() == before
    )


@pytest.mark.skipif(sys.platform != "linux", reason="only /proc names the file")
@pytest.mark.parametrize("source", ["x.fa", "*.fa.d?z"])
def test_output_that_is_sent_to_an_archives_name_is_compressed_once(source):
    command = [sys.executable, "-m", "dnacodecs", "run", "sh", "-c", f"cat {source}"]
    with open("out.dnz", "wb") as out:
        subprocess.run(command, stdout=out, check=True)
    assert dnacodecs.decompress(Path("out.dnz").read_bytes()) == TEXT


@pytest.mark.parametrize("others", [[], ["x.fa.dnz"]])
def test_an_archive_inside_a_script_is_refused(others, capfd):
    assert script([], "touch ran x.fa.dnz", *others) == 1 and not Path("ran").exists()
    assert capfd.readouterr().err.startswith("dnz: x.fa.dnz is named inside a script")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
@as_files
def test_signals_reach_the_command_and_the_copies_still_go(mode, number):
    waits = 'trap "exit 42" TERM INT; touch ready; while test -e "$1"; do sleep 0.02; done'
    command = [
        sys.executable,
        "-m",
        "dnacodecs",
        "run",
        *mode,
        "--",
        "sh",
        "-c",
        waits,
        "sh",
        "x.fa.dnz",
    ]
    # A background job inherits an ignored SIGINT, unless its parent has a handler.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, start_new_session=True) as process:
        signal.signal(signal.SIGINT, previous)
        wait_until(Path("ready").exists)
        process.send_signal(number)
        assert process.wait(30) == (-number if number == signal.SIGKILL else 42)
