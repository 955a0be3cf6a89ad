"""Watches what agents send and record, and raises Violation when a promise is broken."""

from collections import Counter, deque
from hashlib import sha256

from agentd.protocol.messages import Define, Reply, Request
from tests.faults.roles import reading

# Their size follows from the query, or they are shared and never written to.
_NOT_STATE = (
    "Party",
    "Settings",
    "Assignment",
    "Masking",
    "FormulaDuty",
    "TotalDuty",
    "TotalMasking",
    "OpenDuty",
)


class Violation(AssertionError):
    pass


def require(condition, problem):
    if not condition:
        raise Violation(problem)


class Ledger:
    def __init__(self, cast):
        self.cast = cast
        self.records = {name: {} for name in cast.names}  # by step
        self.had_readings = set()  # of (agent, step)
        self.counts = Counter()
        self._defined = {}  # by querier, neighbour and query: as last sent
        self._understood = {}  # the same, as last received
        self._attempts = set()
        self._asked = {}  # by querier, query and step: the attempt that asked for final replies
        self._rosters = {}  # and its roster
        self._final = set()
        self._masks = set()

    def sent(self, sender, life, recipient, message):
        if isinstance(message, Define):
            self._defined[sender, recipient, message.query] = message
        elif isinstance(message, Request):
            self._requested(sender, life, recipient, message)
        elif isinstance(message, Reply):
            define = self._understood[recipient, sender, message.query]
            size = len(define.shape.roster)
            require(size >= self.cast.floors[sender], f"{sender} answered below the floor")
            if define.distinguished in (None, sender):
                self._once("answered", sender, recipient, message)

    def delivered(self, sender, recipient, message):
        if isinstance(message, Define):
            self._understood[sender, recipient, message.query] = message

    def masked(self, pairings):
        """Each stream of random bytes is taken away by one party, and added by one."""
        for pairing in pairings:
            for use in (("given", pairing.given[:16]), ("received", pairing.received[:16])):
                require(use not in self._masks, "a mask was used twice")
                self._masks.add(use)

    def recorded(self, record):
        records = self.records[record.agent]
        last = next(reversed(records), -1)
        require(record.step > last, f"{record.agent} recorded step {record.step} after {last}")
        records[record.step] = record
        self.counts[f"steps {record.status}"] += 1
        self.counts["ok with absent"] += record.status == "ok" and bool(record.absent)

    def check_records(self):
        for records in self.records.values():
            for record in records.values():
                self._check(record)

    def _requested(self, querier, life, neighbor, request):
        define = self._defined[querier, neighbor, request.query]
        roster, attempt = define.shape.roster, (life, request.attempt)
        if request.attempt and (querier, request.step, define.phase, attempt) not in self._attempts:
            self._attempts.add((querier, request.step, define.phase, attempt))
            self.counts["retries"] += 1
        if define.distinguished is not None:
            order = self.cast.pinned.get(querier) or sorted(
                roster, key=lambda name: sha256(f"{querier}\0{name}".encode()).digest()
            )
            rightful = next((name for name in order if name in roster), None)
            require(define.distinguished == rightful, f"{querier} chose the wrong D")
        if define.distinguished in (None, neighbor):
            place = (querier, request.query, request.step)
            first = self._asked.setdefault(place, attempt)
            require(first == attempt, f"{querier} asked finally twice at step {request.step}")
            self._once("asked", querier, neighbor, request)
            self._rosters[place] = roster

    def _once(self, verb, sender, recipient, message):
        deed = (verb, sender, recipient, message.query, message.step)
        require(deed not in self._final, f"{sender} {verb} finally twice at step {message.step}")
        self._final.add(deed)

    def _check(self, record):
        name, step, cast = record.agent, record.step, self.cast
        own, where = self._start(name, step), f"{name} at step {step}"
        if record.status == "ok":
            require(self._took_part(name, step), f"{where} went on without readings")
            asked = [query for phase in cast.phases[name] for query in phase.queries]
            require(list(record.results) == asked, f"{where} recorded other results than its own")
            for index, phase in enumerate(cast.phases[name]):
                absent = record.absent_by_phase[index] if record.absent_by_phase else record.absent
                present = [other for other in cast.neighbors[name] if other not in absent]
                for query, formula in phase.queries.items():
                    roster = sorted(formula.reads(present))
                    floor = max((cast.floors[other] for other in roster), default=2)
                    require(len(roster) >= floor, f"{where} has a result below the floor")
                    right = self._result(formula, own, roster, step, index)
                    got = record.results[query]
                    require(got == right, f"{where} has the wrong result: {got}, not {right}")
                own = _updated(own | record.results, phase)
        else:
            require(record.reason and not record.results, f"{where} is skipped without a reason")
        state = {key: own[key] for key in cast.states[name]}
        require(record.state == state, f"{where} has the state {record.state}, not {state}")

    def _result(self, formula, own, roster, step, phase):
        for other in roster:
            require(self._took_part(other, step), f"{other} was read at {step}, which it sat out")
        return formula.plain(own, {other: self._values(other, step, phase) for other in roster})

    def _values(self, name, step, phase):
        """What an agent held. With no record of its first phase, that is worked out again."""
        start, first = self._start(name, step), self.cast.phases[name][0]
        record = self.records[name].get(step)
        if phase == 0:
            return start
        if record and record.status == "ok":
            return _updated(start | record.results, first)
        results = {}
        for number, (query, formula) in enumerate(first.queries.items()):
            if (name, number, step) not in self._rosters:
                raise Violation(f"{name} was read at step {step} after the phase that it skipped")
            roster = self._rosters[name, number, step]
            results[query] = self._result(formula, start, roster, step, 0)
        return _updated(start | results, first)

    def _start(self, name, step):
        records = self.records[name]
        last = (
            step - 1 if step - 1 in records else max((s for s in records if s < step), default=-1)
        )
        state = records[last].state if last in records else self.cast.states[name]
        return {**state, "u": reading(name, step), "step": step}

    def _took_part(self, name, step):
        return (name, step) in self.had_readings


def _updated(values, phase):
    return values | {name: formula.plain(values) for name, formula in phase.updates.items()}


def footprint(agent):
    """How many entries there are in all the containers of an agent's state machines."""
    count, seen, pending = 0, set(), [agent]
    while pending:
        thing = pending.pop()
        kind = type(thing)
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if kind in (dict, list, set, deque):
            count += len(thing)
            pending.extend(thing.values() if kind is dict else thing)
        elif kind.__module__.startswith("agentd.protocol") and kind.__name__ not in _NOT_STATE:
            pending.extend(getattr(thing, "__dict__", {}).values())
    return count
