import os
import re

import numpy as np
import pytest

WORDS = b'0 -1 1e999 nan 4294967295 99999999999999999999 1,5 x " # \n \r \t ; \0 \xff'.split(b" ")


def _mutant(original, rng):
    data = bytearray(original)
    for _ in range(rng.integers(1, 4)):
        # Headers are at the start and indexes at the end.
        reach = int(len(data) ** rng.uniform(0.4, 1))
        at = int(rng.integers(reach + 1))
        at = at if rng.random() < 0.7 else len(data) - at
        word = WORDS[rng.integers(len(WORDS))]
        match rng.integers(7):
            case 0:
                del data[max(at, len(data) - at) :]
            case 1:
                del data[at : at + rng.integers(1, 20)]
            case 2:
                data[at:at] = word
            case 3:
                data[at:at] = data[at : at + rng.integers(1, 60)]
            case 4:
                data[at:] = re.sub(rb"[\w.]+", lambda _, word=word: word, data[at:], count=1)
            case 5:
                data[at : at + 4] = [b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", bytes(4)][at % 3]
            case 6:
                data[at : at + 1] = rng.bytes(1)
    return bytes(data)


@pytest.fixture
def mutations():
    """Seeded damage to a file's bytes. CGA_MUTATIONS multiplies their number for a longer hunt."""

    def mutants(original, count):
        rng = np.random.default_rng(len(original))
        rounds = count * int(os.environ.get("CGA_MUTATIONS", "1"))
        return (_mutant(original, rng) for _ in range(rounds))

    return mutants
