"""`agentd up`"""

from agentd.cli.common.options import RecordsFolder, ScenarioPath, StepCount


def up(scenario: ScenarioPath, steps: StepCount = None, out: RecordsFolder = None) -> None:
    """Run a scenario privately, one process for each agent.

    The agents talk over TLS on this machine, and their records go to DIR/NAME.jsonl. Ctrl-C stops
    them all, and keeps the records so far.

    \b
    Example:
      agentd up configs/dispatch.toml --steps 20 --out runs/dispatch
    """
    from contextlib import closing

    from agentd.cli.common.loading import load_and_warn
    from agentd.cli.common.recording import recording
    from agentd.cli.main import main
    from agentd.lab.run_length import refuse_live_input, steps_of_each
    from agentd.lab.up import run_network
    from agentd.report.progress import Relay

    loaded = load_and_warn(scenario)
    refuse_live_input(loaded)
    steps_due = steps_of_each(loaded, steps)
    with recording(loaded, steps_due, out) as recorder, closing(Relay()) as relay:

        def should_stop() -> bool:
            relay.flush_if_due()
            return recorder.should_stop()

        run_network(
            loaded,
            recorder.add,
            steps=max(steps_due.values()) if steps_due else None,
            on_warning=relay.add,
            should_stop=should_stop,
            main=main,
        )
