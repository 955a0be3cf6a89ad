"""What `agentd bench` prints and writes."""

import json
import os
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from agentd.bench import mpyc_runs
from agentd.bench.campaign import MPYC_PATIENCE_SECONDS, UNIT_CASE, jobs, measure_unit
from agentd.bench.decryption import busy_cores
from agentd.bench.measurement import Measurement
from agentd.bench.workload import Case
from agentd.errors import ConfigError, RunError
from agentd.report.terminal import heading, note, say, table

_DATA_FILE, _FIGURE_FILE = "bench.json", "bench.png"
_MPYC_MISSING = 'MPyC is not installed. To measure it too, install agentd with the extra "[mpyc]".'
_MPYC_TERMS = (
    "MPyC runs on a full mesh, with no TLS and no writes to disk, and needs an honest majority. "
    "It goes without pseudorandom secret sharing when tuned, and above "
    f"{mpyc_runs.MOST_PARTIES_FOR_PRSS} parties."
)


def measure_and_report(*, quick: bool, out: Path | None) -> None:
    if out is not None:
        _claim(out)
    planned = list(jobs(quick=quick))
    measured, unfinished, failures = [], [], []
    unit_after = measure_unit(quick=quick)
    for number, job in enumerate(planned, 1):
        name = _name(job.contender, job.case)
        note(f"{number} of {len(planned)}: {name}")
        found = None
        try:
            if (found := job.run()) is None:
                unfinished.append(name)
        except RunError as error:
            failures.append(f"{name}: {error}")
        unit_before, unit_after = unit_after, measure_unit(quick=quick)
        if found is not None:
            measured.append(replace(found, unit=(unit_before + unit_after) / 2))
    machine = f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    _show(measured, machine)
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
    say(f"{machine}. n is the number of neighbours. Keys have 2048 bits unless stated.")
    say(
        "One unit is the baseline's CPU for the gradient at n=3, averaged from before and after "
        f"each case: {_ms(min(units))} to {_ms(max(units))} ms."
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
        ["", "ready s", "warm s", "CPU s", "MB"],
        [
            [
                _name(m.contender, m.case),
                *(f"{seconds:.1f}" for seconds in (m.ready, m.setup_wall, m.setup_cpu)),
                f"{m.peak_memory / 1e6:.0f}",
            ]
            for m in measured
            if m.setup_cpu
        ],
    )


def _name(contender: str, case: Case) -> str:
    details = [
        f"n={case.neighbors}",
        f"{case.agents} agents" * bool(case.agents),
        f"{case.key_bits} bits" * (case.key_bits != UNIT_CASE.key_bits),
        f"list of {case.elements}" * (case.elements > 1),
        "direct shares" * (case.shares == "direct"),
        f"period {case.period:g} s" * bool(case.period),
        f"{1000 * case.link_delay:g} ms links" * bool(case.link_delay),
    ]
    return ", ".join([f"{contender} {case.query}".strip(), *filter(None, details)])


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:,.{int(seconds < 0.1)}f}"
