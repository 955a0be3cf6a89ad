from random import Random

import pytest

from agentd.crypto.sealing import Mailbox, is_address, seal

SECRET = b"a key for one pair of neighbours"


def test_only_the_mailbox_opens_it_and_only_in_its_context():
    mailbox, other = Mailbox(Random(1)), Mailbox(Random(2))
    sealed = seal(mailbox.address, SECRET, b"context")
    assert SECRET not in sealed and sealed != seal(mailbox.address, SECRET, b"context")
    assert mailbox.open(sealed, b"context") == SECRET
    assert mailbox.open(sealed, b"another") is None
    assert other.open(sealed, b"context") is None


def test_nothing_changed_or_cut_short_opens():
    mailbox = Mailbox(Random(1))
    sealed = seal(mailbox.address, SECRET, b"context")
    for at in range(len(sealed)):
        changed = sealed[:at] + bytes([sealed[at] ^ 1]) + sealed[at + 1 :]
        assert mailbox.open(changed, b"context") is None
        assert mailbox.open(sealed[:at], b"context") is None
    assert mailbox.open(bytes(len(sealed)), b"context") is None


@pytest.mark.parametrize("point", [0, 1, 2**255 - 20])
def test_a_point_of_small_order_is_no_address(point):
    assert not is_address(point.to_bytes(32, "little"))
    assert is_address(Mailbox(Random(1)).address)
