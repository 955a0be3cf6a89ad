"""What `agentd bench` prints and writes."""

import json
import os
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from agentd.bench import mpyc_runs, targets
from agentd.bench.campaign import (
    MPYC_PATIENCE_SECONDS,
    UNIT_CASE,
    jobs,
    measure_unit,
    on_slow_links,
)
from agentd.bench.decryption import busy_cores
from agentd.bench.lone_daemon import seconds_to_ready
from agentd.bench.measurement import Measurement
from agentd.bench.workload import Case
from agentd.errors import ConfigError, RunError
from agentd.report.terminal import heading, note, say, table

_DATA_FILE, _FIGURE_FILE = "bench.json", "bench.png"
_LAUNCHES = 5
_MPYC_MISSING = 'MPyC is not installed. To measure it too, install agentd with the extra "[mpyc]".'
_MPYC_TERMS = (
    "MPyC runs on a full mesh, with no TLS and no writes to disk, and needs an honest majority. "
    "It goes without pseudorandom secret sharing when tuned, and above "
    f"{mpyc_runs.MOST_PARTIES_FOR_PRSS} parties."
)


def measure_and_report(*, quick: bool, out: Path | None, everything: bool = False) -> None:
    if out is not None:
        _claim(out)
    planned = list(jobs(quick=quick, everything=everything))
    measured, unfinished, failures = [], [], []
    ready = seconds_to_ready(1 if quick else _LAUNCHES)
    unit_after = measure_unit()
    for number, job in enumerate(planned, 1):
        name = _name(job.contender, job.case)
        note(f"{number} of {len(planned)}: {name}")
        found = None
        try:
            if (found := job.run()) is None:
                unfinished.append(name)
        except RunError as error:
            failures.append(f"{name}: {error}")
        unit_before, unit_after = unit_after, measure_unit()
        if found is not None:
            measured.append(replace(found, unit=(unit_before + unit_after) / 2))
    machine = f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    _show(measured, machine)
    _show_links(measured)
    _show_targets(measured, ready)
    say()
    cores = busy_cores(UNIT_CASE.key_bits)
    say(f"Run alone, a daemon's pool of decrypting threads keeps {cores:.1f} cores busy.")
    for name in unfinished:
        say(f"Not finished within {MPYC_PATIENCE_SECONDS} s: {name}.")
    say(_MPYC_TERMS if mpyc_runs.is_installed() else _MPYC_MISSING)
    if out is not None:
        from agentd.bench.figure import draw

        data = {
            "format": 1,
            "machine": machine,
            "measurements": [asdict(found) for found in measured],
            "busy_cores": cores,
            "ready_alone": ready,
            "unfinished": unfinished,
            "failures": failures,
        }
        (out / _DATA_FILE).write_text(json.dumps(data, indent=1) + "\n")
        draw(measured, out / _FIGURE_FILE)
    if failures:
        raise RunError("\n".join(failures))


def _processor() -> str:
    with suppress(OSError, IndexError):
        return str(re.findall(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())[0])
    return platform.processor() or platform.machine()


def _claim(out: Path) -> None:
    """Before the minutes of measuring, not after."""
    if any((out / name).exists() for name in (_DATA_FILE, _FIGURE_FILE)):
        raise ConfigError(f"{out} holds earlier measurements. Name another folder with --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"cannot make {out}: {error.strerror}. Name another with --out") from None


def _show(measured: Sequence[Measurement], machine: str) -> None:
    units = [m.unit for m in measured]
    measured = [m for m in measured if not (m.case.link_delay or m.case.link_rate)]
    say(f"{machine}. n is the number of neighbours. Keys have 2048 bits unless stated.")
    say(
        "One unit is the CPU of the baseline, the textbook algorithm, for the gradient at n=3, "
        f"averaged from before and after each case: {_ms(min(units))} to {_ms(max(units))} ms."
    )
    heading("One step; CPU and traffic are summed over all parties")
    table(
        ["", "CPU ms", "units", "wall ms", "kB"],
        [
            [
                _name(m.contender, m.case),
                _ms(m.cpu),
                f"{m.cpu / m.unit:.3f}",
                _ms(m.wall),
                f"{m.traffic / 1000:,.1f}" if m.traffic else "",
            ]
            for m in measured
        ],
    )
    if idle := [(m, m.delay) for m in measured if m.case.period and m.delay is not None]:
        heading("With idle time: from the last party's start of a step to the result")
        table(
            ["", "delay ms", "units"],
            [[_name("", m.case), _ms(delay), f"{delay / m.unit:.3f}"] for m, delay in idle],
        )
    if networks := [(m, m.case.agents) for m in measured if m.case.agents]:
        heading("One agent of a network in which all ask")
        table(
            ["", "CPU ms", "MB"],
            [
                [_name("", m.case), _ms(m.cpu / agents), f"{m.peak_memory / 1e6:.0f}"]
                for m, agents in networks
            ],
        )
    heading("Set-up of all processes together, and the peak memory of the largest")
    table(
        ["", "ready s", "warm s", "CPU s", "querier's", "MB"],
        [
            [
                _name(m.contender, m.case),
                *(f"{seconds:.1f}" for seconds in (m.ready, m.setup_wall, m.setup_cpu)),
                f"{m.querier_setup_cpu:.2f}",
                f"{m.peak_memory / 1e6:.0f}",
            ]
            for m in measured
            if m.setup_cpu
        ],
    )


def _show_links(measured: Sequence[Measurement]) -> None:
    known = {m.case: m for m in measured if m.contender == "agentd"}
    rows = [
        [
            _name("", case),
            f"{m.traffic / 1000:,.1f}",
            *(_ms(known[c].wall) if c in known else "" for c in (case, *on_slow_links(case))),
        ]
        for case, m in known.items()
        if not (case.link_delay or case.link_rate) and known.keys() & on_slow_links(case)
    ]
    if rows:
        long, thin = on_slow_links(UNIT_CASE)
        heading("Bytes for a step, and its wall time in ms with every link slowed both ways")
        slowed = [f"{1000 * long.link_delay:g} ms link", f"{thin.link_rate / 1e6:g} Mbit/s link"]
        table(["", "kB", "loopback", *slowed], rows)


def _show_targets(measured: Sequence[Measurement], ready: float) -> None:
    rows = [
        [
            target.work,
            str(target.case.neighbors),
            f"{found.traffic / 1000:,.1f}",
            _ratio(reached),
            _ratio(target.most),
            target.against,
            _verdict(reached, target.most),
        ]
        for target, found, reached in targets.outcomes(measured)
    ]
    heading("Targets: CPU as a multiple of another measurement of this run")
    table(["", "n", "kB", "reached", "target", "of", ""], rows, left=(0, 5, 6))
    say()
    most = targets.READY_SECONDS
    say(
        f"A daemon that answers only totals is ready in {ready:.2f} s "
        f"(target {most:g} s, {_verdict(ready, most)})."
    )
    for memory in (m.peak_memory for m in measured if m.case == Case("total")):
        most = targets.MEMORY_BYTES
        say(f"It takes {memory / 1e6:.0f} MB (target {most / 1e6:g} MB, {_verdict(memory, most)}).")


def _verdict(reached: float, most: float) -> str:
    return "met" if reached <= most else "missed"


def _ratio(ratio: float) -> str:
    return f"1/{1 / ratio:.1f}".removesuffix(".0") if ratio < 0.18 else f"{ratio:.2f}"


def _name(contender: str, case: Case) -> str:
    details = [
        "ot" * (case.engine == "ot"),
        f"n={case.neighbors}",
        f"{case.agents} agents" * bool(case.agents),
        f"{case.key_bits} bits" * (case.key_bits != UNIT_CASE.key_bits),
        f"list of {case.elements:,}" * (case.elements > 1),
        "direct shares" * (case.shares == "direct"),
        f"period {case.period:g} s" * bool(case.period),
        f"{1000 * case.link_delay:g} ms links" * bool(case.link_delay),
        f"{case.link_rate / 1e6:g} Mbit/s links" * bool(case.link_rate),
    ]
    return ", ".join([f"{contender} {case.query}".strip(), *filter(None, details)])


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:,.{int(seconds < 0.1)}f}"
