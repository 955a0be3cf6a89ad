"""`agentd allow`"""

import sys

from agentd.cli.common.options import ScenarioPath


def allow(scenario: ScenarioPath) -> None:
    """Print the tightest allow tables for a scenario.

    They give each querier just what its queries read: a total where that will do, else a formula.
    A value is open only where nothing else works, and a comment then says why. The output is TOML,
    to append to the scenario in the place of any rules that it has.

    \b
    Example:
      agentd allow mean.toml >> mean.toml
    """
    from agentd.advice.tightest.tables import tightest_tables
    from agentd.report.allow import REPLACES, tables_as_toml
    from agentd.report.terminal import complain

    tables = tightest_tables(scenario)
    # TOML is UTF-8, whatever the locale.
    sys.stdout.buffer.write(tables_as_toml(tables).encode())
    sys.stdout.flush()
    if tables.replaces_rules:
        complain("warning", REPLACES)
