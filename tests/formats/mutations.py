"""Seeded damage to a file's bytes."""

import re

PIECES = [
    *(bytes([byte]) for byte in b",;\t|\n\r\"' :~<>.-+%\\/[]{}=#01\x00\xff\xc3"),
    *b"nan inf -inf 1e999 1,234 1.234 9999999999999999999 null from Origin direction Total \xef\xbb\xbf".split(),
    b"",
]


def mutate(data, rng):
    if rng.random() < 0.05:
        return rng.randbytes(rng.randrange(60))
    for _ in range(rng.choice([1, 1, 2, 4])):
        start, end = sorted(rng.randrange(len(data) + 1) for _ in range(2))
        word = rng.choice([found.span() for found in re.finditer(rb"[\w.]+|$", data)])
        data = rng.choice(
            [
                data[:start] + rng.choice(PIECES) + data[start + rng.randrange(2) :],
                data[: word[0]] + rng.choice(PIECES) + data[word[1] :],
                data[: word[0]] + rng.choice(PIECES) + data[word[1] :],
                data[:start] + data[end:],
                data[:end] + data[start:],
            ]
        )
    return data
