"""The seeds of a study, and the global random generators that users' code may draw from."""

# ruff: noqa: NPY002, since NumPy's legacy global generator is the subject here

import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

# Independent streams of random numbers for one seed. The channels, symbols and noise of a sweep have none.
TRAINING, VALIDATION, TRANSMISSION, CHANNEL_MODEL, SET_UP, CELL_USERS, ESTIMATE = 1, 2, 3, 4, 5, 6, 7
TEST = 20


def seed_for(index: int, *seed: int) -> int:
    """The seed of one draw. PyTorch uses 32 bits of a seed, so consecutive seeds keep all draws distinct."""
    offset = int(np.random.SeedSequence(seed).generate_state(1)[0])
    return (offset + index) % 2**32


def generator_for(index: int, *seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(seed_for(index, *seed))


@contextmanager
def global_generators_restored() -> Iterator[None]:
    """Afterwards, put the global generators of PyTorch, NumPy and Python back as they were."""
    generators = _torch_generators()
    torch_states, numpy_state, python_state = _states(generators)
    try:
        yield
    finally:
        for generator, state in zip(generators, torch_states, strict=True):
            generator.set_state(torch.from_numpy(state))
        np.random.set_state(numpy_state)
        random.setstate(python_state)


@contextmanager
def global_generators_seeded(seed: int) -> Iterator[Callable[[], bool]]:
    """Seed the global generators for a while. The function that it yields tells whether they were used."""
    with global_generators_restored():
        generators = _torch_generators()
        for generator in generators:
            generator.manual_seed(seed)
        # With the same seed, the three Mersenne Twisters would give related numbers.
        numpy_seed, python_seed = np.random.SeedSequence(seed).generate_state(2).tolist()
        np.random.seed(numpy_seed)
        random.seed(python_seed)
        start = _states(generators)
        yield lambda: pickle.dumps(_states(generators)) != pickle.dumps(start)


def _torch_generators() -> list[torch.Generator]:
    if not torch.cuda.is_initialized():
        return [torch.default_generator]
    return [torch.default_generator, torch.cuda.default_generators[torch.cuda.current_device()]]


def _states(generators: list[torch.Generator]) -> tuple[list[np.ndarray], Any, Any]:
    torch_states = [generator.get_state().numpy() for generator in generators]
    return torch_states, np.random.get_state(legacy=False), random.getstate()
