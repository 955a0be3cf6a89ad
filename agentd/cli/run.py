"""`agentd run`"""

import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.common.addresses import parse_address, rerouted
from agentd.cli.common.logs import LogFormat, LogLevel, start_logging
from agentd.cli.common.options import StepCount
from agentd.config.address import Address
from agentd.errors import ConfigError, RunError
from agentd.query.unicode_names import spelled_as_in


def run(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR/NAME", help="An agent's folder, as init writes it.")
    ],
    steps: StepCount = None,
    stdin: Annotated[
        bool, typer.Option("--stdin", help="Read each step's readings as a line of JSON.")
    ] = False,
    stdout: Annotated[
        bool, typer.Option("--stdout", help="Also print each record as a line of JSON.")
    ] = False,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Listen here, whatever the files say.")
    ] = None,
    reach: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HOST:PORT", help="Call this neighbour here. May be repeated."),
    ] = None,
    metrics: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics; HOST is 127.0.0.1."),
    ] = None,
    stay: Annotated[
        bool, typer.Option("--stay", help="After the last step, idle until stopped.")
    ] = False,
    log_format: Annotated[LogFormat, typer.Option(help="How to log.")] = LogFormat.TEXT,
    log_level: Annotated[LogLevel, typer.Option(help="How much to log.")] = LogLevel.INFO,
    # For `up`: stop when standard input closes, and log in the form that it relays.
    supervised: Annotated[bool, typer.Option("--supervised", hidden=True)] = False,
    # For `up` too: a file of lines as for --stdin, since standard input is taken.
    readings: Annotated[Path | None, typer.Option("--supervised-readings", hidden=True)] = None,
    # For `bench`: where to write what each step used.
    usage: Annotated[Path | None, typer.Option("--supervised-usage", hidden=True)] = None,
) -> None:
    """Run one agent as a daemon.

    It appends to DIR/NAME/results.jsonl, and resumes from there. Ctrl-C or SIGTERM stops it.

    \b
    Example:
      agentd run sites/1
    """
    if hasattr(signal, "SIGHUP"):
        # It would end the process. This holds it back until the daemon can reload.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    from agentd.config.folder import AgentFolder, load_folder
    from agentd.runtime.process import run_daemon

    log = start_logging(LogLevel.WARNING if supervised else log_level, log_format, bare=supervised)

    def warned_of(agent: AgentFolder) -> AgentFolder:
        if not supervised:  # `up` has warned already, once for all its agents
            from agentd.advice.warnings import consent_warnings, warnings_for_site

            for warning in warnings_for_site(agent) + consent_warnings(agent.program.network):
                log.warning("%s", warning)
        return agent

    def load_again() -> AgentFolder:
        agent = load_folder(folder)
        # A route to a neighbour that has been retired since is no fault.
        known = agent.program.neighbors
        routes = [r for r in reach or () if spelled_as_in(known, r.partition("=")[0]) in known]
        return warned_of(rerouted(agent, listen, routes))

    try:
        metrics_address = None if metrics is None else _metrics_address(metrics)
        agent = warned_of(rerouted(load_folder(folder), listen, reach or ()))
        source = None if readings is None else os.open(readings, os.O_RDONLY)
        run_daemon(
            agent,
            steps=steps,
            stay=stay,
            stop_with_parent=supervised,
            readings_from=0 if stdin else source,
            print_records=stdout,
            metrics=metrics_address,
            usage_file=usage,
            load=load_again,
        )
    except (ConfigError, RunError) as error:
        # Through the log, so that a standard error that nobody reads cannot keep the daemon alive.
        log.error("%s", error, extra={"is_last": True})
        raise typer.Exit(2 if isinstance(error, ConfigError) else 1) from None


def _metrics_address(text: str) -> Address:
    return parse_address("--metrics", f"127.0.0.1:{text}" if text.isdigit() else text)
