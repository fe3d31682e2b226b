# ruff: noqa: F811
import io
import itertools
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from Bio import SeqIO
from distributed import Event

import dnacodecs
from dnacodecs.cli import main
from dnacodecs_integrations._cluster import Cluster
from dnacodecs_integrations.dask import read_records
from integrations.dask_cluster import client  # noqa: F401
from integrations.remote_servers import (  # noqa: F401
    bucket,
    fasta,
    no_aws_settings,
    web,
)

TEXT = fasta(5, 30, 7_000)
WINDOW = {"window": 1 << 15}
READS = b"".join(b"@read%d x\nACGTCACGTT\n+\nIIII#IIIA5\n" % number for number in range(3000))


def facts(records):
    return [(r.id, r.description, str(r.seq), dict(r.letter_annotations)) for r in records]


def parsed(text, syntax="fasta"):
    return facts(SeqIO.parse(io.StringIO(text.decode(), newline=None), syntax))


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it never happened")


@pytest.mark.parametrize("level", [1, 3, 7])
def test_a_cluster_gives_the_bytes_of_a_local_run(client, level):
    executor, source = client.get_executor(), io.BytesIO(TEXT)
    archive = dnacodecs.compress_file(source, io.BytesIO(), level, None, WINDOW, executor=executor)
    assert archive.getvalue() == dnacodecs.compress(TEXT, level, options=WINDOW)
    archive.seek(0)
    assert dnacodecs.decompress_file(archive, io.BytesIO(), executor=executor).getvalue() == TEXT


def test_the_windows_in_flight_are_as_many_as_asked():
    class Counting(ThreadPoolExecutor):
        def submit(self, task, *arguments):
            number = next(count)
            ahead.append(number - len(finished))

            def run():
                if number < 3:
                    together.wait(120)
                result = task(*arguments)
                finished.append(number)
                return result

            return super().submit(run)

    ahead, finished, together, count = [], [], threading.Barrier(3), itertools.count()
    with Counting(16) as executor:
        source = io.BytesIO(TEXT)
        dnacodecs.compress_file(source, io.BytesIO(), 1, None, WINDOW, 3, executor=executor)
    assert len(ahead) > 3
    assert max(ahead) == 2


def test_killing_a_worker_midway_changes_nothing(client, tmp_path):
    def die_once(task, *arguments):
        if not (tmp_path / "died").exists():
            (tmp_path / "died").write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return task(*arguments)

    class Killing:
        def submit(self, *call):
            return executor.submit(die_once, *call) if next(count) == 3 else executor.submit(*call)

    count, executor = itertools.count(), client.get_executor(pure=False)
    archive = dnacodecs.compress_file(
        io.BytesIO(TEXT), io.BytesIO(), options=WINDOW, threads=2, executor=Killing()
    )
    assert archive.getvalue() == dnacodecs.compress(TEXT, options=WINDOW)
    client.wait_for_workers(2, timeout=120)
    assert int((tmp_path / "died").read_text()) not in client.run(os.getpid).values()


def test_dnz_spreads_one_file(client, tmp_path):
    path, address = tmp_path / "x.fa", client.scheduler.address
    path.write_bytes(TEXT)
    assert main(["--scheduler", address, "-O", "window=32K", "--rm", str(path)]) == 0
    assert (tmp_path / "x.fa.dnz").read_bytes() == dnacodecs.compress(TEXT, options=WINDOW)
    assert main(["--scheduler", address, "-d", f"{path}.dnz"]) == 0
    assert path.read_bytes() == TEXT


def test_dnz_packs_and_unpacks_there(client, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/x.fa").write_bytes(TEXT)
    there, archive = ["--scheduler", client.scheduler.address], tmp_path / "all.dnz"
    assert main(["pack", *there, "-o", str(archive), str(tmp_path / "in")]) == 0
    assert archive.read_bytes() == dnacodecs.pack(tmp_path / "in", io.BytesIO()).getvalue()
    assert main(["unpack", *there, str(archive), "-C", str(tmp_path)]) == 0
    assert (tmp_path / "x.fa").read_bytes() == TEXT


def test_dnz_keeps_small_files_in_flight_together(client, tmp_path, monkeypatch, capsys):
    texts = {tmp_path / f"{number}.fa": fasta(number, 2, 500) for number in range(12)}
    for path, text in texts.items():
        path.write_bytes(text)
    together, submit = threading.Barrier(4), Cluster.submit

    def submit_in_fours(*call):
        together.wait(120)
        return submit(*call)

    monkeypatch.setattr(Cluster, "submit", submit_in_fours)
    files = [str(tmp_path / "absent.fa"), *map(str, texts)]
    assert main(["--scheduler", client.scheduler.address, "-T4", *files]) == 1
    assert capsys.readouterr().err == f"dnz: {files[0]}: No such file or directory\n"
    for path, text in texts.items():
        assert path.with_suffix(".fa.dnz").read_bytes() == dnacodecs.compress(text)


def test_interrupting_dnz_leaves_no_files(client, tmp_path):
    for name in "abc":
        (tmp_path / name).write_bytes(TEXT)
    release = Event("release", client)
    busy = [
        client.submit(lambda: Event("release").wait(), workers=[worker], pure=False)
        for worker in client.nthreads()
    ]
    command = [sys.executable, "-m", "dnacodecs", "--scheduler", client.scheduler.address, *"abc"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: len(client.cluster.scheduler.tasks) >= len(busy) + 3)
            process.terminate()
            assert process.communicate(timeout=120)[1] == ""
        finally:
            process.kill()
            release.set()
    assert process.returncode == 128 + signal.SIGTERM
    assert sorted(os.listdir(tmp_path)) == ["a", "b", "c"]


def test_a_failure_on_a_worker_is_one_line(client):
    def fail():
        raise ImportError("No module named 'dnacodecs'\nand a long story")

    with pytest.raises(dnacodecs.DnzError, match=r"failed: No module named 'dnacodecs'$"):
        Cluster(client).submit(fail).result(120)


def test_an_absent_scheduler_or_extra_is_one_line(monkeypatch, capsys):
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": 0.1}):
        unused.bind(("127.0.0.1", 0))
        command = ["--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}", "x.fa"]
        assert main(command) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith(f"dnz: cannot reach the scheduler at {command[1]}")
    assert main(["--scheduler", "nonesuch://127.0.0.1:1", "x.fa"]) == 1
    assert "unknown address scheme" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(command) == 1
    assert "dnacodecs[dask]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "syntax"),
    [
        (TEXT, "fasta"),
        (TEXT.replace(b"\n", b"\r\n").rstrip(), "fasta"),
        (fasta(6, 2, 100_000) + b">empty\n>last \xc3\xa9\nacgtNN\n>empty too\n", "fasta"),
        (READS, "fastq"),
    ],
    ids=["contigs", "crlf", "longer than a window", "reads"],
)
def test_records_are_those_that_biopython_parses(tmp_path, text, syntax):
    (tmp_path / "x.dnz").write_bytes(dnacodecs.compress(text, options={"window": 1 << 14}))
    records = read_records(tmp_path / "x.dnz")
    assert records.npartitions > 1
    assert facts(records.compute(scheduler="sync")) == parsed(text, syntax)


def test_workers_read_patterns_on_s3(client, bucket):
    texts = [fasta(number, 10, 7000) for number in range(3)]
    for number, text in enumerate(texts):
        bucket.put(f"set/{number}.fa.dnz", dnacodecs.compress(text, options=WINDOW))
    records = read_records("s3://genomes/set/*.dnz", storage_options=bucket.options)
    assert facts(client.compute(records).result(120)) == parsed(b"".join(texts))


def test_a_partition_reads_only_its_own_bytes(web):
    text = fasta(7, 200, 41_000)
    blob = dnacodecs.compress(text, options={"window": 1 << 20})
    partitions = read_records(web.put("x.dnz", blob)).to_delayed()
    assert len(partitions) == 8
    index = web.bytes_sent()
    assert index < len(blob) // 10
    web.ranges.clear()
    records = facts(partitions[4].compute(scheduler="sync"))
    first = int(records[0][0][1:])
    assert records == parsed(text)[first : first + len(records)]
    assert web.bytes_sent() - index < 1.25 * len(blob) / 8


def test_patterns_empty_archives_and_errors(tmp_path):
    (tmp_path / "a.dnz").write_bytes(dnacodecs.compress(b""))
    assert read_records([tmp_path / "a.dnz"]).compute(scheduler="sync") == []
    (tmp_path / "b.dnz").write_bytes(dnacodecs.compress(b">b\nACGT\n"))
    for pattern in (f"{tmp_path}/*.dnz", f"file://{tmp_path}/*.dnz"):
        records = read_records(pattern)
        assert facts(records.compute(scheduler="sync")) == parsed(b">b\nACGT\n")
    (tmp_path / "b.dnz").write_bytes(dnacodecs.compress(b"@HD\tVN:1.6\n"))
    with pytest.raises(dnacodecs.DnzError, match="has changed"):
        records.compute(scheduler="sync")
    with pytest.raises(dnacodecs.NoRecordsError, match=r"b\.dnz: .*SAM"):
        read_records(tmp_path / "*.dnz")
    with pytest.raises(FileNotFoundError, match="nothing matches"):
        read_records(tmp_path / "*.fq.dnz")


def test_a_retry_runs_again(client, tmp_path):
    def unless_forbidden(task, *arguments):
        if (tmp_path / "forbidden").exists():
            raise OSError("the worker's disk is full")
        return task(*arguments)

    class Remembering:
        """It holds its futures, as the traceback of a failure does in a notebook."""

        def submit(self, *call):
            held.append(client.submit(unless_forbidden, *call))
            return executor.submit(unless_forbidden, *call)

    held, executor = [], client.get_executor()
    (tmp_path / "forbidden").touch()
    with pytest.raises(OSError, match="disk is full"):
        dnacodecs.compress_file(io.BytesIO(TEXT), io.BytesIO(), executor=Remembering())
    (tmp_path / "forbidden").unlink()
    archive = dnacodecs.compress_file(io.BytesIO(TEXT), io.BytesIO(), executor=Remembering())
    assert archive.getvalue() == dnacodecs.compress(TEXT)


def test_only_the_users_own_large_graphs_draw_a_warning(client, recwarn):
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1kB"}):
        executor = client.get_executor()
        dnacodecs.compress_file(io.BytesIO(TEXT), io.BytesIO(), options=WINDOW, executor=executor)
        assert not [warning for warning in recwarn if "large graph" in str(warning.message)]
        with pytest.warns(UserWarning, match="large graph"):
            assert client.submit(len, TEXT).result() == len(TEXT)


@pytest.mark.parametrize(("clean", "mark"), [(TEXT, b">r"), (READS, b"@read")], ids=["fa", "fq"])
def test_a_bag_of_an_untidy_file(tmp_path, clean, mark):
    text = "a title\n" + clean.replace(mark, b"# a note\n" + mark).decode()
    (tmp_path / "x.dnz").write_bytes(dnacodecs.compress(text.encode("utf-16"), 1, options=WINDOW))
    records = read_records(tmp_path / "x.dnz").compute(scheduler="synchronous")
    assert facts(records) == parsed(clean, "fasta" if clean is TEXT else "fastq")
