from random import Random

import pytest
from gmpy2 import mpz

from agentd.crypto.paillier.fixed_base import FixedBase
from agentd.crypto.paillier.keys import PrivateKey, PublicKey
from tests.support.wiring import paillier_key


@pytest.fixture
def owner():
    return PrivateKey(paillier_key("1", 1024).key, root=12345)


@pytest.fixture
def public(owner):
    return PublicKey(*(int.from_bytes(part) for part in owner.public_parts()))


@pytest.mark.parametrize("tables", [1, 3, 4])
@pytest.mark.parametrize("teeth", [1, 2, 7])
@pytest.mark.parametrize("bits", [1, 5, 84, 257])
def test_a_table_gives_the_same_powers_as_pow(bits, teeth, tables):
    random, n = Random(bits), (2**255 - 19) * (2**127 - 1)
    base = random.randrange(2 * n * n)
    table = FixedBase(mpz(base), mpz(n), bits, teeth, tables)
    for exponent in [0, 2**bits - 1, *(2**k for k in range(bits)), random.getrandbits(bits)]:
        assert table.power(exponent) == pow(base, exponent, n * n)
    for exponent in (-1, 2 ** (bits + teeth * tables)):
        with pytest.raises(ValueError, match="outside the table"):
            table.power(exponent)


def test_a_ciphertext_is_phes_with_a_power_of_the_root_as_its_randomness(owner, public):
    reference = owner.key.public_key
    for seed, plaintext in enumerate([0, 1, -1, reference.n - 1, reference.n, 2**700 + 3]):
        randomness = pow(12345, Random(seed).getrandbits(1024 + 64), reference.n)
        expected = reference.raw_encrypt(plaintext % reference.n, randomness)
        assert public.encrypt(plaintext, Random(seed)) == expected
        assert owner.encrypt(plaintext, Random(seed)) == expected


@pytest.mark.parametrize("bits", [1, 510, 511, 512, 513, 1023])
def test_decryption_on_either_side_of_the_shortcut(owner, bits):
    for plaintext in (0, 2**bits - 1, Random(bits).getrandbits(bits)):
        assert owner.decrypt(mpz(owner.key.public_key.raw_encrypt(plaintext)), bits) == plaintext


def test_randomness_made_ahead_is_used_once(owner, public):
    random = Random(1)
    assert [public.prepare(3, random) for _ in range(4)] == [True, True, True, False]
    ciphertexts = {public.encrypt(7, random) for _ in range(6)}
    assert [owner.key.raw_decrypt(int(c)) for c in ciphertexts] == [7] * 6


def test_only_ciphertexts_are_read(owner, public):
    ciphertext = public.encrypt(5, Random(1))
    assert owner.read(public.write(ciphertext)) == ciphertext
    for number in (0, owner.key.p, public.modulus, public.square, public.square + 1):
        with pytest.raises(ValueError, match="not a ciphertext"):
            owner.read(public.write(number))
    with pytest.raises(ValueError, match="wrong length"):
        owner.read(public.write(ciphertext)[1:])


@pytest.mark.parametrize("bits", [1024, 2048])
def test_a_key_has_the_size_asked_for(bits):
    key = paillier_key("1", bits)
    assert (key.key.p * key.key.q).bit_length() == key.bits == bits
    assert key.key.raw_decrypt(int(key.h)) == 0
