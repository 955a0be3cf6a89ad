"""The `agentd` program.

Each command is a module with one function. It imports what it needs inside that function, so
that no command pays for another's imports.
"""

import io
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from agentd.cli import (
    allow,
    asked,
    audit,
    bench,
    check,
    compose,
    demo,
    init,
    keygen,
    kubernetes,
    plot,
    reload,
    run,
    set,
    simulate,
    status,
    up,
)
from agentd.errors import ConfigError, RunError
from agentd.packages import naming_what_is_missing
from agentd.report.terminal import complain
from agentd.version import VERSION

COMMANDS: list[Callable[..., None]] = [
    demo.demo,
    check.check,
    allow.allow,
    simulate.simulate,
    up.up,
    plot.plot,
    init.init,
    keygen.keygen,
    run.run,
    status.status,
    asked.asked,
    reload.reload,
    set.set,
    compose.compose,
    kubernetes.kubernetes,
    audit.audit,
    bench.bench,
]

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    # Typer's tracebacks can show local variables, and those hold private values.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in COMMANDS:
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"agentd {VERSION}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Compute on your neighbours' private numbers without seeing them.

    \b
    Example:
      agentd demo
    """


def main() -> None:
    # A plugin that happens to be installed would see every private value, and to look takes time.
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "1"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        with naming_what_is_missing():
            app(prog_name="agentd")
    except ConfigError as error:
        _fail(str(error), 2)
    except RunError as error:
        _fail(str(error), 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}", 1)


def _fail(message: str, status: int) -> NoReturn:
    # Else Python would try again, as it exits, to write what could not be written.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    logging.shutdown()  # so that the error comes after all that was logged
    complain("error", message)
    sys.exit(status)
