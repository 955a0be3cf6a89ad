"""`agentd check`"""

from agentd.cli.options import ScenarioPath


def check(scenario: ScenarioPath) -> None:
    """Validate a scenario, and explain its queries.

    For each query it shows the normal form, the sizes of the arithmetic, the worst-case error and
    the estimated time. Nothing runs.

    \b
    Example:
      agentd check configs/example1.toml
    """
    from agentd.cli.explanation import explain
    from agentd.cli.terminal import complain
    from agentd.config.scenario import load_scenario
    from agentd.lab.advice import warnings_for

    loaded = load_scenario(scenario)
    explain(loaded)
    # Last, where they do not scroll out of sight.
    for warning in warnings_for(loaded):
        complain("warning", warning)
