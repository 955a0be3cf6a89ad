"""Each fuzz target for a moment, with a plain mutator. scripts/fuzz runs them at length."""

from random import Random

import pytest

from tests.fuzz import expressions, frames, messages


@pytest.mark.parametrize("target", [frames, messages, expressions], ids=lambda t: t.__name__)
def test_seeds_and_their_mutations(target):
    random = Random(0)

    def splice(data):
        at = random.randint(0, len(data))
        word = random.choice([b"", random.randbytes(1), random.choice(target.WORDS)])
        return data[:at] + word + data[at + random.randrange(3) :]

    seeds = target.seeds()
    for seed in seeds:
        target.check(seed)
    for number in range(300):
        data = random.choice(seeds)
        structured = hasattr(target, "mutate")
        target.check(target.mutate(data, number, splice) if structured else splice(data))
