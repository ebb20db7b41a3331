"""Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, SC 2011).

It is the generator behind `jax.random`. JAX runs it as a loop on CPUs; written out, it fuses with
the arithmetic that turns its bits into waiting times.
"""

import numpy as np
from jax import Array

ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
PARITY = np.uint32(0x1BD11BDA)


def threefry(key: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Two random words for each counter (x, y). Everything is uint32, and `key` has shape (2,)."""
    schedule = key[0], key[1], key[0] ^ key[1] ^ PARITY
    x, y = x + schedule[0], y + schedule[1]
    for group in range(1, 6):
        for bits in ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = ((y << bits) | (y >> (32 - bits))) ^ x
        x, y = x + schedule[group % 3], y + (schedule[(group + 1) % 3] + group)
    return x, y
