"""Running a solver on a batch from which finished problems leave.

Problems come in groups that share data, such as the right-hand sides of one matrix. They are held in a
rectangle of tiles, `(tiles, width, ...)`, where each tile holds problems of one group, so that one batched
product serves them all. As problems finish, the rest are packed into a smaller rectangle.
"""

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

Tensors: TypeAlias = dict[str, Tensor]
Round: TypeAlias = Callable[[Tensors, Tensors, int], int]

REPACK_BELOW = 0.8  # the share of the problems that is left when a repack pays


def solve_shrinking(
    advance: Round, shared: Tensors, state: Tensors, keep: tuple[str, ...], max_iterations: int
) -> Tensors:
    """Run rounds of a solver until every problem has finished or had `max_iterations`.

    Args:
        advance: `advance(shared, state, done)` runs some iterations on `state`, sets its mask `finished`
            and returns the new count of iterations done. Slots that only pad a tile come marked as finished.
        shared: The data of each group, `(groups, ...)`.
        state: The data of each problem, `(groups, size, ...)`.
        keep: The entries of `state` to return, each as it was in the round in which its problem finished.
        max_iterations: The limit.

    Returns:
        The entries in `keep`, `(groups, size, ...)`.
    """
    first = next(iter(state.values()))
    shape = first.shape[:2]
    problem = torch.arange(shape.numel(), device=first.device).view(shape)
    live = torch.ones_like(problem, dtype=torch.bool)
    num_live = num_packed = shape.numel()
    results: Tensors = {}

    tiles, done = shared, 0
    while num_live:
        if num_live <= REPACK_BELOW * num_packed:
            source, live = _pack(problem // shape[1], live)
            problem, num_packed = problem.flatten()[source], num_live
            state = {name: _select(value, source) for name, value in state.items()} | {"finished": ~live}
            tiles = {name: value.index_select(0, problem[:, 0] // shape[1]) for name, value in shared.items()}
        with torch.inference_mode():  # small operations are quicker in it
            done = advance(tiles, state, done)
        leaving = live & state["finished"] if done < max_iterations else live
        slots = leaving.flatten().nonzero().squeeze(-1)
        for name in keep:
            rows = _select(state[name], slots)
            if name not in results:
                results[name] = rows.new_empty(shape.numel(), *rows.shape[1:])
            results[name].index_copy_(0, problem.flatten()[slots], rows)
        live, num_live = live ^ leaving, num_live - len(slots)
    return {name: value.unflatten(0, shape) for name, value in results.items()}


def _pack(group: Tensor, live: Tensor) -> tuple[Tensor, Tensor]:
    """For each slot of a smaller rectangle: the old slot to copy, and whether it is more than padding."""
    slots = live.flatten().nonzero().squeeze(-1)
    counts = torch.unique_consecutive(group.flatten()[slots], return_counts=True)[1]
    width = _tile_width(counts)
    tiles = (counts + width - 1) // width
    owner = torch.repeat_interleave(tiles)
    tile_in_group = torch.arange(len(owner), device=slots.device) - (tiles.cumsum(0) - tiles)[owner]
    rank = tile_in_group.unsqueeze(-1) * width + torch.arange(width, device=slots.device)
    start, count = (counts.cumsum(0) - counts)[owner].unsqueeze(-1), counts[owner].unsqueeze(-1)
    return slots[start + rank.minimum(count - 1)], rank < count


def _tile_width(counts: Tensor) -> int:
    """The width that wastes least, where a tile costs as much as 8 slots for the shared data it reads."""
    widths = (counts.max() / torch.tensor([1, 2, 3, 4, 8, 16, 32], device=counts.device)).ceil().long()
    tiles = ((counts.unsqueeze(-1) + widths - 1) // widths).sum(0)
    return int(widths[(tiles * (widths + 8)).argmin()])


def _select(values: Tensor, slots: Tensor) -> Tensor:
    return values.flatten(0, 1).index_select(0, slots.flatten()).unflatten(0, slots.shape)
