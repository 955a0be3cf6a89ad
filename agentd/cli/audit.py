"""`agentd audit`"""

from collections.abc import Collection
from typing import Annotated

import typer

from agentd.cli.common.options import ScenarioPath, StepCount
from agentd.errors import ConfigError

_EXPOSED_STATUS = 3
_IN_DOUBT_STATUS = 4
_LONGEST_LIMIT = 86_400


def _check_limit(seconds: float) -> float:
    if not 1 <= seconds <= _LONGEST_LIMIT:
        raise typer.BadParameter(f"give a number of seconds from 1 to {_LONGEST_LIMIT}")
    return seconds


def audit(
    scenario: ScenarioPath,
    coalition: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="Agents that pool what they know. Default: each agent alone."
        ),
    ] = None,
    steps: StepCount = None,
    steady: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Treat this reading as constant. May be repeated."),
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 4 if a value is not shown to be safe.")
    ] = False,
    time_limit: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", callback=_check_limit, help="What is open by then is unknown."
        ),
    ] = 55,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the verdicts and their evidence as JSON.")
    ] = False,
) -> None:
    """Find what agents can work out from their results.

    The protocol hides all but the results, and those can be enough. Each state and input of the
    other agents comes out exposed, narrowed, hidden or unknown. The exit status is 3 if one is
    exposed at any step, unless its owner made it open to them.

    \b
    Example:
      agentd audit configs/example1.toml --coalition 1,2
    """
    import json
    import sys

    from agentd.audit import whole_audit
    from agentd.cli.common.loading import load_and_warn
    from agentd.config.file_names import AGENT_FILE
    from agentd.report.audit import show
    from agentd.report.terminal import complain, duration, note

    if (scenario / AGENT_FILE).is_file():
        raise ConfigError(
            f"{scenario} is one agent's folder, but an audit needs a whole scenario, with every "
            "agent's formulas and values. Give the scenario's TOML file"
        )
    loaded = load_and_warn(scenario)
    members = None if coalition is None else _members(coalition, loaded.programs)
    inputs = [name for program in loaded.programs.values() for name in program.source.inputs]
    held = _readings(steady or (), dict.fromkeys(inputs))
    if sys.stderr.isatty():
        note(f"Auditing, for at most {duration(time_limit)}")
    found = whole_audit.audit(loaded, members, steps, time_limit, held)
    if as_json:
        print(json.dumps(found.to_json()))
    else:
        show(found)
    if not found.complete:
        complain(
            "warning",
            "the time limit stopped the audit early, so another run may decide more. "
            "Raise --time-limit",
        )
    if any(finding.is_leak for finding, _ in found.worst()):
        raise typer.Exit(_EXPOSED_STATUS)
    if strict and any(f.is_in_doubt for outcome in found.outcomes for f in outcome.findings):
        raise typer.Exit(_IN_DOUBT_STATUS)


def _readings(texts: Collection[str], inputs: Collection[str]) -> list[str]:
    from agentd.phrases import listed
    from agentd.readers.place import nearest

    named = [name.strip() for text in texts for name in text.split(",")]
    for name in named:
        if name not in inputs:
            choice = f"Choose from {listed(inputs)}" if inputs else "Leave the option out"
            raise ConfigError(
                f"--steady: no agent takes a reading {name!r}. {nearest(name, inputs) or choice}"
            )
    return list(dict.fromkeys(named))


def _members(texts: Collection[str], agents: Collection[str]) -> list[str]:
    from agentd.phrases import listed
    from agentd.query.unicode_names import spelled_as_in
    from agentd.readers.place import nearest

    named = [spelled_as_in(agents, name.strip()) for text in texts for name in text.split(",")]
    for name in named:
        if name not in agents:
            remedy = nearest(name, agents) or f"Choose from {listed(agents)}, with commas between"
            raise ConfigError(f"--coalition: the scenario has no agent {name!r}. {remedy}")
    if set(named) == set(agents):
        raise ConfigError("--coalition names every agent, so none is left to audit. Leave one out")
    return [name for name in agents if name in named]
