"""Real owners with their ledgers and journals, around a querier whose own checks are gone."""

from contextlib import ExitStack, closing
from unittest.mock import patch

from agentd.crypto.resources import Resources
from agentd.protocol.agent import Agent, Memory
from agentd.protocol.connections.membership import Membership
from agentd.protocol.effects import Note, Spend, Write
from agentd.protocol.messages import Reply
from agentd.query import program, step
from agentd.query.consent import checks
from agentd.query.program import Program, Source
from agentd.runtime.disk.journal import Journal
from agentd.runtime.ledger.entries import read_ledger
from agentd.runtime.ledger.ledger import Ledger
from tests.support.consent import HUB, star_network, star_programs
from tests.support.wiring import Wiring, engine_with, identity


class _AnyRosters(checks.OneRoster):
    def objection(self, total):
        return None


def no_objection(*_):
    return None


class Owners(Wiring):
    """`files` has the network of each agent whose copy is not `network`; the hub's may allow all.

    Agents resume from what `folder` holds, if they have `journals`.
    """

    def __init__(self, folder, phases, states, network, files=(), params=None, **options):
        self._folder, self._journals = folder, options.pop("journals", False)
        files = dict.fromkeys(states, network) | dict(files)
        with (
            patch.object(checks, "to_cover", no_objection),
            patch.object(checks, "to_formula", no_objection),
            patch.object(program, "OneRoster", _AnyRosters),
        ):
            programs = star_programs(phases, states, files[HUB], params)
        for name in states.keys() - {HUB}:
            programs[name] = Program(name, Source(states[name]), files[name])
        self.programs = programs
        super().__init__(programs, **options)

    def run(self, tamper=lambda sender, recipient, message: [message]):
        with ExitStack() as stack:
            stack.enter_context(patch.object(step, "OneRoster", _AnyRosters))
            stack.enter_context(patch.object(Membership, "left_out", lambda *_: {}))
            for name in self.agents.keys() - {HUB}:
                self._give_a_disk(name, stack)
            return super().run(tamper)

    def asked(self, owner):
        return read_ledger(self._folder / owner).to_json()["asked"]

    def refusals(self, owner):
        return " ".join(entry.get("reason", "") for entry in self.asked(owner))

    def repliers(self):
        return [sender for sender, _, message in self.transcript if isinstance(message, Reply)]

    def _give_a_disk(self, name, stack):
        folder, own = self._folder / name, self.programs[name]
        folder.mkdir(parents=True, exist_ok=True)
        ledger = stack.enter_context(closing(Ledger(folder)))
        journal = stack.enter_context(closing(Journal(folder, own))) if self._journals else None
        memory = journal.memory if journal else Memory(own.source.state)
        engine = engine_with(None, own.network.key_bits, Resources())
        agent = Agent(own, self.settings, identity(name), engine, memory, Resources(), 0)
        self.agents[name], drain = agent, agent.outbox.drain

        def carry_out():
            effects = drain()
            for effect in effects:
                if isinstance(effect, Note):
                    ledger.note(effect)
                elif journal and isinstance(effect, Spend):
                    journal.spend(effect.step)
                elif journal and isinstance(effect, Write):
                    journal.append(effect.record)
            return effects

        agent.outbox.drain = carry_out


def network_of(states, rules, **options):
    """Numbers so small that totals of different features have one size, and can be mixed."""
    bounds = dict.fromkeys(states, (0, 15)) | options.pop("bounds", {})
    return star_network(states, rules, bounds=bounds, precision=8, **options)


def telling(names, kind, **changes):
    """The hub's messages of one kind say something else to these owners."""

    def tamper(sender, recipient, message):
        is_target = sender == HUB and recipient in names and message.kind == kind
        return [message.model_copy(update=changes) if is_target else message]

    return tamper
