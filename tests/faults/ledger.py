"""Watches what agents send and record, and raises Violation when a promise is broken."""

from collections import Counter, defaultdict, deque
from hashlib import sha256

from agentd.protocol.messages import Define, DefineOpen, DefineTotal, Reply, Request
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
_DEFINES = (Define, DefineTotal, DefineOpen)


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
        self._asked = {}  # by querier, query and step: the attempt that asked for final replies
        self._reached = {}  # by querier, step and phase: the last attempt, and whom it asked
        self._bases = {}  # by owner, querier and step: whom the owner's first phase had asked
        self._starts = {}  # by the same: a crash may take the owner back, to record earlier steps
        self._totals = defaultdict(list)  # by owner, querier and step: the values and rosters given
        self._final = set()
        self._masks = set()

    def sent(self, sender, life, recipient, message):
        if type(message) in _DEFINES:
            self._defined[sender, recipient, message.query] = message
        elif type(message) is Request:
            self._requested(sender, life, recipient, message)
        elif type(message) is Reply:
            self._replied(sender, recipient, message)

    def delivered(self, sender, recipient, message):
        if type(message) in _DEFINES:
            self._understood[sender, recipient, message.query] = message

    def roster_of(self, querier, owner, query):
        define = self._understood[querier, owner, query]
        return define.shape.roster if type(define) is Define else getattr(define, "roster", ())

    def masked(self, received, given):
        """Each stream of random bytes is taken away by one party, and added by one."""
        for side, streams in enumerate((received, given)):
            for stream in streams:
                require((side, stream[:16]) not in self._masks, "a mask was used twice")
                self._masks.add((side, stream[:16]))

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
        moment, attempt = (querier, request.step, define.phase), (life, request.attempt)
        if self._reached.get(moment, [None])[0] != attempt:
            self._reached[moment] = (attempt, set())
            self.counts["retries"] += request.attempt > 0
        self._reached[moment][1].add(neighbor)
        if isinstance(define, Define) and define.distinguished is not None:
            roster = define.shape.roster
            order = self.cast.pinned.get(querier) or sorted(
                roster, key=lambda name: sha256(f"{querier}\0{name}".encode()).digest()
            )
            rightful = next((name for name in order if name in roster), None)
            require(define.distinguished == rightful, f"{querier} chose the wrong D")
        if _is_final(define, neighbor):
            first = self._asked.setdefault((querier, request.query, request.step), attempt)
            require(first == attempt, f"{querier} asked finally twice at step {request.step}")
            self._once("asked", querier, neighbor, request)

    def _replied(self, owner, querier, reply):
        define, cast = self._understood[querier, owner, reply.query], self.cast
        if isinstance(define, DefineOpen):
            self.counts["open values"] += 1
            accesses = {cast.rule(owner, value).access for value in define.values}
            require(accesses == {"open"}, f"{owner} gave a value that is not open")
        elif isinstance(define, DefineTotal):
            self.counts["parts of totals"] += 1
            self._gave_total(owner, querier, reply.step, define.feature[0], set(define.roster))
        else:
            size = len(define.shape.roster)
            require(size >= cast.floors[owner], f"{owner} answered below the floor")
        if _is_final(define, owner):
            self._once("answered", owner, querier, reply)
        self._starts[owner, querier, reply.step] = self._start(owner, reply.step)
        if define.phase:
            self._bases[owner, querier, reply.step] = self._first_roster(owner, reply.step)

    def _first_roster(self, name, step):
        record = self.records[name].get(step)
        if record and record.status == "ok":
            return self._present(record, 0)
        return self._reached.get((name, step, 0), (None, None))[1]

    def _present(self, record, phase):
        absent = record.absent_by_phase[phase] if record.absent_by_phase else record.absent
        return [other for other in self.cast.neighbors[record.agent] if other not in absent]

    def _gave_total(self, owner, querier, step, value, roster):
        def access(name, value):
            return self.cast.rule(name, value).access

        cover = [name for name in roster if access(name, value) == "total"]
        size = len(cover if owner in cover else roster)
        require(size >= self.cast.floors[owner], f"{owner} gave a total below the floor")
        for earlier_value, earlier in self._totals[owner, querier, step]:
            odd = [
                name
                for name in roster ^ earlier
                if "open" not in (access(name, value), access(name, earlier_value))
            ]
            require(not odd, f"{owner} gave {querier} two rosters at step {step}")
        self._totals[owner, querier, step].append((value, roster))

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
                present = self._present(record, index)
                for query, formula in phase.queries.items():
                    roster = sorted(formula.reads(present))
                    holds = self._keeps_floor(name, formula, roster)
                    require(holds, f"{where} has a result below the floor")
                    right = self._result(name, formula, own, roster, step, index)
                    got = record.results[query]
                    require(got == right, f"{where} has the wrong result: {got}, not {right}")
                own = _updated(own | record.results, phase)
        else:
            require(record.reason and not record.results, f"{where} is skipped without a reason")
        state = {key: own[key] for key in cast.states[name]}
        require(record.state == state, f"{where} has the state {record.state}, not {state}")

    def _keeps_floor(self, querier, formula, roster):
        """None applies to open values."""
        cast, values = self.cast, formula.values

        def are_open(name):
            return [cast.rule(name, value).access == "open" for value in values]

        if hidden := [name for name in roster if not all(are_open(name))]:
            return len(hidden) >= max(cast.floors[name] for name in hidden)
        return any(any(are_open(name)) for name in cast.neighbors[querier])

    def _result(self, querier, formula, own, roster, step, phase):
        for other in roster:
            require(self._took_part(other, step), f"{other} was read at {step}, which it sat out")
        values = {other: self._values(other, querier, step, phase) for other in roster}
        return formula.plain(own, values)

    def _values(self, name, querier, step, phase):
        """What an agent held when it replied. Its first phase is worked out again."""
        start = self._starts.get((name, querier, step)) or self._start(name, step)
        first = self.cast.phases[name][0]
        if phase == 0:
            return start
        roster = self._bases[name, querier, step]
        skipped = first.queries and roster is None
        require(not skipped, f"{name} was read at step {step} after the phase that it skipped")
        results = {
            query: self._result(name, formula, start, roster, step, 0)
            for query, formula in first.queries.items()
        }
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


def _is_final(define, owner):
    if isinstance(define, Define):
        return define.distinguished in (None, owner)
    return isinstance(define, DefineTotal)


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
