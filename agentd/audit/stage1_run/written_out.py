"""The audit follows each number by itself, so it takes only lists that can be written out."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain

from agentd.config.scenario import Scenario
from agentd.errors import ConfigError
from agentd.query.errors import ExpressionError
from agentd.query.language.nodes import Tape
from agentd.query.language.writing_out import written_out
from agentd.query.limits import MAX_SHORT_LENGTH
from agentd.query.plan import Plan
from agentd.query.program import Program

_KEPT = 4096


@lru_cache(_KEPT)
def by_element(tape: Tape) -> Tape:
    return written_out(tape)


@lru_cache(_KEPT)
def querier_tape(plan: Plan) -> Tape:
    """The coefficients; then, for each element, its own part and its products' weights."""
    per_element = ([form.own, *(term.weight for term in form.products)] for form in plan.forms)
    return written_out(Tape(chain(plan.coefficient_nodes, *per_element)))


def feature_tapes(plan: Plan) -> Iterator[Tape]:
    features = (total.features.values() for total in plan.totals)
    yield from (by_element(each.tape) for each in plan.sizes.features.values())
    yield from (by_element(each.tape) for each in chain.from_iterable(features))


def refuse_long_lists(scenario: Scenario) -> None:
    for agent, program in scenario.programs.items():
        for problem in _too_long(program):
            raise ConfigError(
                f"{scenario.path}: agent {agent}: {problem}. Audit a copy of the scenario with "
                "shorter lists"
            )


def _too_long(program: Program) -> Iterator[str]:
    lengths = [(name, variable.length) for name, variable in program.variables.items()]
    lengths += [(f"query.{query.name}", query.full_plan.length) for query in program.queries]
    for name, length in lengths:
        if length is not None and length > MAX_SHORT_LENGTH:
            yield f"{name} has {length:,} elements, and an audit takes {MAX_SHORT_LENGTH:,} at most"
    try:
        for phase in program.phases:
            for query in phase.queries:
                key = f"query.{query.name}"
                querier_tape(query.full_plan)
                list(feature_tapes(query.full_plan))
            for update in phase.updates:
                key = f"update.{update.name}"
                by_element(update.tape(program.neighbors))
    except ExpressionError:
        yield f"{key} takes too many operations for an audit, which follows each one"
