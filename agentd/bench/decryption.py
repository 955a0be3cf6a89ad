"""How many cores one agent keeps busy. Among daemons on one machine, the others would hide it."""

import secrets
import time
from contextlib import closing
from functools import partial

from agentd.crypto.paillier.keys import PrivateKey
from agentd.runtime.cores import Cores

_CIPHERTEXTS = 100


def busy_cores(key_bits: int) -> float:
    """CPU time over wall time, while the daemon's pool of threads decrypts."""
    random = secrets.SystemRandom()
    key = PrivateKey.generate(key_bits, random)
    ciphertexts = [key.encrypt(number, random) for number in range(_CIPHERTEXTS)]
    with closing(Cores()) as cores:
        cpu, wall = time.process_time(), time.monotonic()
        list(cores.map(partial(key.decrypt, plaintext_bits=key_bits), ciphertexts))
        return (time.process_time() - cpu) / (time.monotonic() - wall)
