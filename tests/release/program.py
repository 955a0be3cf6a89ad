"""A program written against 0.1.0. It uses every public name, command and flag of that release.

It runs in an empty folder. Change it only to use more of 0.1.0, never to suit a later release.
"""

import asyncio
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import agentd

SCENARIO = """
[network]
edges = [["a", "b"], ["b", "c"], ["c", "a"]]
key_bits = 1024
timeout = 60

[bounds]
load = [0, 20]

[defaults]
query.total = "load + sum(load[j] for j in neighbors)"
"""
LOADS = {"a": [1.5, 2], "b": [4, 3], "c": [0.25, 7]}
TOTALS = [5.75, 12]
processes = []


def start(line, **env):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-m", "agentd", *line.split()]
    processes.append(subprocess.Popen(command, env={**os.environ, **env}, text=True, **pipes))
    return processes[-1]


def finish(process, status=0):
    output, log = process.communicate(timeout=200)
    assert process.returncode == status, (process.args, process.returncode, log)
    return output, log


def call(line, status=0, **env):
    return finish(start(line, **env), status)[0]


def raises(error, function, *arguments):
    try:
        function(*arguments)
    except agentd.AgentdError as raised:
        assert isinstance(raised, error), raised
    else:
        raise AssertionError(f"no {error.__name__}")


def records(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def use_scenarios_from_python():
    readings = {name: {"load": loads} for name, loads in LOADS.items()}
    private = agentd.run(scenario="live.toml", steps=2, readings=readings)
    assert [record.results["total"] for record in private["a"]] == TOTALS

    plain = agentd.simulate(scenario="live.toml", steps=2, readings=readings, absent=[("c", 1, 1)])
    first, record = plain["a"]
    assert isinstance(first, agentd.Record) and first == private["a"][0]
    assert first == agentd.Record(0, "a", "ok", {"total": 5.75}, {}, (), None, ())
    assert (record.step, record.agent, record.status) == (1, "a", "skipped")
    assert (record.results, record.state) == ({}, {})
    assert (record.absent, record.absent_by_phase) == (("c",), ())
    assert record.to_json()["reason"] == record.reason

    raises(agentd.ConfigError, agentd.simulate, "missing.toml")
    Path("runaway.toml").write_text(SCENARIO + 'state.load = 9\nupdate.load = "total"')
    raises(agentd.RunError, lambda: agentd.simulate("runaway.toml", steps=1))


def use_scenarios_from_the_shell():
    assert "total" in call("check fixed.toml")
    call("simulate fixed.toml --steps 3 --out plain --absent c:1-1")
    assert [record["status"] for record in records("plain/a.jsonl")] == ["ok", "skipped", "ok"]
    call("up fixed.toml --steps 1 --out private")
    assert [record["results"] for record in records("private/a.jsonl")] == [{"total": 6}]

    Path("total.svg").write_text("an earlier figure")
    call("plot plain --out total.svg --only total --force")
    assert "<svg" in Path("total.svg").read_text()

    # Two of three can subtract their own loads from the total.
    verdicts = call("audit fixed.toml --coalition a,b --steps 1 --time-limit 100 --json", status=3)
    assert "exposed" in json.dumps(json.loads(verdicts))


async def meter(name):
    async with agentd.Agent(folder=f"sites/{name}", steps=2) as agent:
        assert (agent.name, agent.next_step) == (name, 0)
        for step, load in enumerate(LOADS[name]):
            record = await agent.step(readings={"load": load}, step=step)
            assert record.results == {"total": TOTALS[step]}
        try:
            await agent.step({"load": 0})
        except agentd.Finished:
            return
        raise AssertionError("a step after the last")


def use_sites():
    call("init live.toml --out sites")
    assert "services:" in call("compose sites")

    # b listens away from its address, so a finds it only through --reach.
    moved, metrics = free_address(), free_address()
    a = start(f"run sites/a --steps 2 --stdin --stdout --reach b={moved} --metrics {metrics}")
    b = start(f"run sites/b --stdin --listen {moved} --log-format json --log-level debug")
    page = None
    while page is None:
        assert a.poll() is None, a.stderr.read()
        try:
            page = build_opener(ProxyHandler({})).open(f"http://{metrics}/metrics").read()
        except OSError:
            time.sleep(0.1)
    assert b"agentd_" in page

    for name, daemon in (("a", a), ("b", b)):
        daemon.stdin.writelines(json.dumps({"load": load}) + "\n" for load in LOADS[name])
        daemon.stdin.flush()
    status = json.loads(call("status sites/a --json"))
    assert (status["agent"], status["step"], list(status["neighbors"])) == ("a", 0, ["b", "c"])

    asyncio.run(meter("c"))
    assert all(isinstance(json.loads(line), dict) for line in finish(b)[1].splitlines())
    assert [json.loads(line)["results"]["total"] for line in finish(a)[0].splitlines()] == TOTALS


def use_keys():
    entry = call("keygen north --out keys --address 127.0.0.1:7000")
    assert "[agents.north]" in entry and Path("keys/north/key.pem").exists()
    assert call("keygen north --out keys --address 127.0.0.1:7000 --show") == entry


def use_the_rest():
    assert re.fullmatch(r"agentd \d+\.\d+\.\d+\S*\n", call("--version"))
    assert "simulate" in call("--help") and "simulate" in call("-h")
    assert "plain" in call("demo")

    # Typer then takes the shell's name from the call, and not from the parent process.
    shell = {"HOME": str(Path.cwd()), "_TYPER_COMPLETE_TEST_DISABLE_SHELL_DETECTION": "1"}
    assert "_AGENTD_COMPLETE" in call("--show-completion bash", **shell)
    call("--install-completion bash", **shell)
    assert "agentd" in Path(".bashrc").read_text()

    # Even a quick benchmark takes a minute, so this one is stopped once it has begun.
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    bench = start("bench --quick --out figures")
    while not Path("figures").exists():
        assert bench.poll() is None, bench.stderr.read()
        time.sleep(0.05)
    bench.send_signal(signal.SIGINT)
    finish(bench, status=130)


Path("live.toml").write_text(SCENARIO + 'readings = ["load"]')
Path("fixed.toml").write_text(SCENARIO + "state.load = 2")
try:
    use_scenarios_from_python()
    use_scenarios_from_the_shell()
    use_sites()
    use_keys()
    use_the_rest()
finally:
    for process in processes:
        process.kill()
