"""What `check` says of time and bytes."""

from collections.abc import Collection

from agentd.advice.estimate import alternative
from agentd.query.network import Network
from agentd.query.program import Program
from agentd.report.terminal import duration, item


def engine_text(network: Network) -> str:
    return "oblivious transfer" if network.engine == "ot" else f"{network.key_bits}-bit keys"


def size(count: float) -> str:
    return _scaled(count, "B")


def suggest_engine(programs: Collection[Program], shares: str) -> None:
    if (other := alternative(programs, shares)) is None:
        return
    cost, links = other.cost, "on any link"
    if other.break_even is not None:
        side = "above" if other.engine == "ot" else "below"
        links = f"on links {side} about {_scaled(other.break_even, 'bit/s')}"
    item(
        "engine",
        f'"{other.engine}" would serve better {links}: '
        f"{duration(cost.seconds)} of CPU and {size(cost.traffic)} for a step",
    )


def _scaled(count: float, unit: str) -> str:
    """To two digits, and in thousands of the unit at least."""
    for prefix in "kMG":
        count /= 1000
        if count < 995 or prefix == "G":
            break
    return f"{float(f'{count:.2g}'):g} {prefix}{unit}"
