"""`run --stdin --stdout`, as a program in another language would use it."""

import json
import os
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import pytest

from agentd.readers.readings.live import MAX_LINE_BYTES, parse_line
from tests.support.commands import agentd, running
from tests.support.live import meter_folders


@contextmanager
def piped(folders, **options):
    with ExitStack() as stack:
        yield [
            stack.enter_context(
                running("run", path, "--stdin", "--stdout", stdin=subprocess.PIPE, **options)
            )
            for path in folders.values()
        ]


def exchange(processes, *lines):
    for process, line in zip(processes, lines, strict=True):
        print(line, file=process.stdin, flush=True)
    return [json.loads(process.stdout.readline()) for process in processes]


def test_each_line_in_gives_a_record_out(tmp_path):
    folders = meter_folders(tmp_path)
    rest = ['{"load": 1}', '{"load": 2, "time": "noon"}', '\n{"load": 4e0}\r']
    with piped(folders) as processes:
        good = exchange(processes, '\ufeff{"load": 0.5}', *rest)
        long = exchange(processes, '{"load": 1' + " " * 2 * MAX_LINE_BYTES + "}", *rest)
        broken = exchange(processes, "{load: 7.25}", *rest)
        for process in processes:
            process.stdin.close()
        assert [process.wait(60) for process in processes] == [0] * 4
        assert "7.25" not in processes[0].stderr.read()
    assert [record["results"]["others"] for record in good] == [7, 6.5, 5.5, 3.5]
    assert "longer than" in long[0]["reason"]
    assert "not a JSON object" in broken[0]["reason"]
    assert (broken[1]["step"], broken[1]["results"]) == (2, {"others": 6})
    on_disk = (folders["a"] / "results.jsonl").read_text().splitlines()
    assert [json.loads(line) for line in on_disk] == [good[0], long[0], broken[0]]


def test_an_agent_whose_reader_has_gone_says_so(tmp_path):
    with piped(meter_folders(tmp_path)) as processes:
        processes[0].stdout.close()
        for process in processes:
            print('{"load": 1}\n' * 50, file=process.stdin, flush=True)
        assert processes[0].wait(60) == 1
        assert "nothing reads the records" in processes[0].stderr.read()


def test_live_readings_need_a_source(tmp_path):
    assert "--stdin" in agentd("run", meter_folders(tmp_path)["a"], status=2).stderr


@pytest.mark.parametrize(
    "line",
    [
        b"[1]",
        b'{"step": 1.5, "load": 1}',
        b"\xff",
        b"[" * 100_000,
        b'{"load": "1"}',
        b'{"load": ' + b"9" * 5000 + b"}",
    ],
)
def test_a_line_that_holds_no_reading_gives_a_reason(line):
    assert isinstance(parse_line(line, ["load"])[0], str)


def test_a_log_that_nobody_reads_holds_nobody_up(tmp_path):
    folders = meter_folders(tmp_path)
    unread, full = os.pipe()
    os.set_blocking(full, False)
    with suppress(BlockingIOError):
        while True:
            os.write(full, bytes(4096))
    os.set_blocking(full, True)
    with os.fdopen(unread), os.fdopen(full, "w") as log, piped(folders, stderr=log) as processes:
        records = exchange(processes, *['{"load": 1}'] * 4)
    assert [record["results"] for record in records] == [{"others": 3}] * 4
