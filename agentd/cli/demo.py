"""`agentd demo`"""


def demo() -> None:
    """Watch four agents compute on each other's secrets.

    It runs a built-in network of real processes, shows each private result beside the plain one,
    and says what each party got to see. It leaves no file behind.

    \b
    Example:
      agentd demo
    """
    from agentd.cli.main import main
    from agentd.report.demo import give_tour

    give_tour(main)
