"""What a querier must get from its neighbours for one attempt at one phase, batch by batch."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from agentd.protocol.connections.lines import Lines
from agentd.protocol.errand import Errand, Label
from agentd.protocol.masking.pair_keys import QuerierKeys
from agentd.protocol.messages import PLAIN_PER_PHASE
from agentd.protocol.open_values import OpenErrand
from agentd.protocol.party import Party
from agentd.protocol.querier import Attempt, Definition
from agentd.protocol.totals import TotalErrand
from agentd.query.arithmetic.exact import Exact
from agentd.query.errors import UnanswerableError
from agentd.query.limits import MAX_QUERIES, MAX_TOTALS
from agentd.query.network import Value, Values, Variable
from agentd.query.program import Query
from agentd.query.question import Question
from agentd.query.step import answering


class _Moment(NamedTuple):
    step: int
    phase: int
    attempt: int

    def label(self, query: int) -> Label:
        return query, self.step, self.attempt

    @property
    def first_plain(self) -> int:
        return MAX_QUERIES + self.phase * PLAIN_PER_PHASE


class Agenda:
    def __init__(self, party: Party, lines: Lines | None, keys: QuerierKeys) -> None:
        self._party = party
        self._lines = lines
        self._keys = keys
        self._definitions: dict[int, Definition] = {}
        self._questions: Sequence[Question] = ()
        self._attempts: dict[Question, Attempt] = {}
        self._batches: deque[Sequence[Errand]] = deque()

    def begin(self, questions: Sequence[Question], step: int, phase: int, attempt: int) -> None:
        self._keys.begin_attempt()
        moment = _Moment(step, phase, attempt)
        self._questions = questions
        self._attempts = {q: self._attempt(q, moment) for q in questions if q.plan.roster}
        attempts = self._attempts.items()
        batches = (
            self._open_errands(moment),
            self._total_errands(moment) + [a for q, a in attempts if not q.plan.totals],
            [a for q, a in attempts if q.plan.totals],
        )
        self._batches = deque(batch for batch in batches if batch)

    def forget_definitions(self) -> None:
        self._definitions.clear()

    def next_batch(self) -> Sequence[Errand]:
        return self._batches.popleft() if self._batches else ()

    def needs_later(self, peer: str) -> bool:
        return any(peer in errand.roster for batch in self._batches for errand in batch)

    def results(self) -> list[tuple[Question, Value]]:
        results = []
        for question in self._questions:
            with answering(question.query):
                attempt = self._attempts.get(question)
                value = None if attempt is None else attempt.value
                results.append((question, question.local_result() if value is None else value))
        return results

    def prepare(self) -> bool:
        ends = (end for each in self._definitions.values() for end in each.ends.values())
        return self._lines is not None and self._lines.asker.prepare(ends)

    def _open_errands(self, moment: _Moment) -> list[Errand]:
        found: dict[str, Values] = {}
        wanted: dict[str, tuple[Query, dict[str, Variable]]] = {}
        for question in self._questions:
            question.opens = found
            for owner, name in question.plan.opens:
                _, variables = wanted.setdefault(owner, (question.query, {}))
                variables[name] = self._party.network.members[owner].variables[name]
        label = moment.label(moment.first_plain)
        return [
            OpenErrand(query, owner, variables, moment.phase, label, found)
            for owner, (query, variables) in wanted.items()
        ]

    def _total_errands(self, moment: _Moment) -> list[Errand]:
        """A total that several queries read is asked for once."""
        found: dict[tuple[str, str], Sequence[Exact]] = {}
        errands: dict[tuple[str, str], Errand] = {}
        for question in self._questions:
            question.totals = found
            for total in question.plan.totals:
                if total.key not in errands:
                    label = moment.label(moment.first_plain + 1 + len(errands))
                    keys = self._keys.introduce(total.roster)
                    errands[total.key] = TotalErrand(
                        question.query, total, moment.phase, label, keys, found
                    )
        if len(errands) > MAX_TOTALS:
            raise UnanswerableError(f"the phase would ask for more than {MAX_TOTALS} totals")
        return list(errands.values())

    def _attempt(self, question: Question, moment: _Moment) -> Attempt:
        assert self._lines is not None, "a query with no formula part never gains one"
        number, spare = question.query.number, not self._keys.is_relayed
        known = self._definitions.get(number)
        if known is None or known.sizes.spare != spare or not known.fits(question):
            known = self._definitions[number] = Definition(
                self._party, self._lines, question, moment.phase, self._keys.keyring, spare=spare
            )
        keys = self._keys.introduce(question.plan.roster)
        return Attempt(self._party, question, known, moment.label(number), keys)
