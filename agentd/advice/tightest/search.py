"""Settles the rules of a whole network. They only ever loosen, so the search ends.

One query's need can spoil another's: a member that allows a formula is no cover for a total, and
one that is open does not count towards a floor.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from agentd.advice.tightest.features import as_listed
from agentd.advice.tightest.trial import Accesses, Read, Trial, with_rules
from agentd.config.limits import MAX_FEATURES
from agentd.config.scenario import Scenario
from agentd.query.consent.same_feature import tree_of, values_in
from agentd.query.errors import ProgramError
from agentd.query.program import Program
from agentd.query.rules import STRICTEST_FIRST, Access, Rule
from agentd.readers.agent_names import in_natural_order
from agentd.readers.place import Place

Rules = dict[Read, Rule]


class Search:
    """`scenario` has every value open."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._trials = {
            (program.name, query.name): Trial(program, query)
            for program in scenario.programs.values()
            for query in program.queries
        }
        self._readers: defaultdict[Read, set[str]] = defaultdict(set)
        for trial in self._trials.values():
            for read in trial.reads:
                self._readers[read].add(trial.querier)
        self._accesses: Accesses = dict.fromkeys(self._readers, "total")
        self._settled: dict[Trial, Accesses] = {}
        self.why_open: dict[Read, str] = {}

    def rules(self) -> Rules:
        while True:
            self._settle()
            rules = self._with_sums(joined=False)
            if isinstance(programs := self._compile(rules), Trial):
                self._give_way(programs)
                continue
            joined = self._with_sums(joined=True)
            if joined != rules and not isinstance(better := self._compile(joined), Trial):
                rules, programs = joined, better
            narrowed = self._narrowed(rules, programs)
            return rules if isinstance(self._compile(narrowed), Trial) else narrowed

    def loosen(self, accesses: Mapping[Read, Access]) -> bool:
        """Whether that changes anything. Values that no query reads are passed over."""
        changed = {
            read: access
            for read, access in accesses.items()
            if loosest([access, now := self._accesses.get(read, "open")]) != now
        }
        self._accesses |= changed
        return bool(changed)

    def _of(self, trial: Trial) -> Accesses:
        return {read: self._accesses[read] for read in trial.reads}

    def _settle(self) -> None:
        trials = self._trials.values()
        while stale := [each for each in trials if self._settled.get(each) != self._of(each)]:
            for trial in stale:
                self._settled[trial] = needed = trial.tightest(self._of(trial))
                self._explain(trial, needed)
                self.loosen(needed)

    def _explain(self, trial: Trial, needed: Accesses) -> None:
        opened = [read for read in needed if needed[read] == "open" != self._accesses[read]]
        for value in {value for _, value in opened}:
            reason = (
                "would fall below the privacy floor"
                if trial.is_open_for_floor(needed, value)
                else "would have no normal form"
            )
            why = f"query {trial.name} {reason}"
            self.why_open.update({read: why for read in opened if read[1] == value})

    def _give_way(self, trial: Trial) -> None:
        """A query that runs alone can clash with another, as totals over two rosters do."""
        totals = [read for read, access in self._of(trial).items() if access == "total"]
        if self.loosen(dict.fromkeys(totals, "formula")):
            return
        closed = [read for read, access in self._of(trial).items() if access != "open"]
        self.why_open |= dict.fromkeys(closed, f"query {trial.name} would not run")
        if not self.loosen(dict.fromkeys(closed, "open")):
            raise Place(self._scenario.path).error(
                f"no rules were found under which query {trial.name} of agent {trial.querier} "
                "runs. Write the allow tables by hand, with agentd check as a guide"
            )

    def _with_sums(self, *, joined: bool) -> Rules:
        """Under "total", each feature that a query may sum. Under "formula", any."""
        features: defaultdict[Read, list[str]] = defaultdict(list)
        for trial in self._trials.values():
            if "total" in (accesses := self._of(trial)).values():
                for read, texts in trial.summed(accesses, joined=joined).items():
                    features[read] += texts
        return {
            read: Rule(
                access,
                to=tuple(in_natural_order(self._readers[read])),
                features=distinct(features[read]) if access == "total" else None,
            )
            for read, access in self._accesses.items()
        }

    def _narrowed(self, rules: Rules, programs: Iterable[Program]) -> Rules:
        """With just the features that the compiled queries read."""
        used: defaultdict[Read, list[str | None]] = defaultdict(list)
        for program in programs:
            for owner, text, listing in _features_read(program):
                for value in values_in(text):
                    used[owner, value].append(listing)

        def narrowed(rule: Rule, listings: list[str | None]) -> Rule:
            features = distinct(filter(None, listings))
            fits = None not in listings and 0 < len(features) <= MAX_FEATURES
            return replace(rule, features=features) if fits and rule.access != "open" else rule

        return {read: narrowed(rule, used[read]) for read, rule in rules.items()}

    def _compile(self, rules: Rules) -> list[Program] | Trial:
        """Every program, or the first query that fails."""
        network, programs = with_rules(self._scenario.network, rules), []
        for name, program in self._scenario.programs.items():
            try:
                programs.append(Program(name, program.source, network))
            except ProgramError as error:
                return self._trials[name, error.key[-1]]
        return programs


def loosest(accesses: Iterable[Access]) -> Access:
    return max(accesses, key=STRICTEST_FIRST.index)


def distinct(features: Iterable[str]) -> tuple[str, ...]:
    """One spelling of each, shortest first."""
    spellings = {tree_of(text): text for text in sorted(set(features), reverse=True)}
    return tuple(sorted(spellings.values(), key=lambda text: (len(text), text)))


def _features_read(program: Program) -> Iterator[tuple[str, str, str | None]]:
    """An owner, a feature, and how a rule can list it."""
    for query in program.queries:
        plan = query.full_plan
        for total in plan.totals:
            yield from ((owner, total.feature, total.feature) for owner in total.roster)
        for (owner, _), feature in plan.sizes.features.items():
            if feature.names:
                found = as_listed(feature.text, program.network.members[owner].variables)
                yield owner, feature.text, None if found is None else found.text
