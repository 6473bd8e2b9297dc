"""Random streams: NumPy's SFC64, inlined, with its state in an array that can be saved."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats, compiled

Stream = NDArray[np.uint64]


class Purpose(IntEnum):
    INSTANCE = 0
    ENVIRONMENT = 1
    AGENT = 2


def generator(seed: int, purpose: Purpose) -> np.random.Generator:
    """Return one of the seed's three independent generators."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose),))
    return np.random.Generator(np.random.SFC64(sequence))


def stream_of(source: np.random.Generator) -> Stream:
    """Return the state from which `uniform` draws what `source.random()` would."""
    return np.array(source.bit_generator.state["state"]["state"], np.uint64)


@compiled
def uniform(stream: Stream) -> float:
    """Draw from [0, 1)."""
    a, b, c, count = stream[0], stream[1], stream[2], stream[3]
    bits = a + b + count
    stream[0] = b ^ (b >> np.uint64(11))
    stream[1] = c + (c << np.uint64(3))
    stream[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    stream[3] = count + np.uint64(1)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


class Draws:
    """What a built-in agent gets as `rng`, once frozen. It draws what NumPy's generator would."""

    stream: Stream
    action: Floats
    """A buffer for the action, since compiled code cannot allocate arrays."""

    def random(self, size: int) -> Floats:
        """`size` must equal the action's dimension."""
        for j in range(len(self.action)):
            self.action[j] = uniform(self.stream)
        return self.action
