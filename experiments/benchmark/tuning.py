"""Searches for the fastest settings of each peer, one setting at a time, on the tuning seeds.

Each candidate gets the earliest stop that reaches the gap. The search starts from the settings in
`contenders.py`, and its result is copied there. It needs an idle machine.
"""

import time
from dataclasses import replace

import numpy as np

from experiments.benchmark.contenders import FLAT, TUNING_SEEDS, WIDEBAND, Contender
from experiments.benchmark.problems import Problem, draw
from experiments.benchmark.timing import header, on_one_thread, row, take_turns

LEAST_GAIN = 1.03  # A smaller gain cannot be told from the noise of the measurement.


@on_one_thread()
def main() -> None:
    header("link", "solver", "stop", "settings")
    for link, (ours, *peers) in {"flat": FLAT, "wideband": WIDEBAND}.items():
        problems = [draw(seed, link == "wideband", ours.batch) for seed in TUNING_SEEDS[:4]]
        for peer in peers:
            best = tune(peer, problems)
            row(link, best.name, best.stop, best.settings)


def tune(peer: Contender, problems: list[Problem], passes: int = 2) -> Contender:
    best = peer.calibrated(problems)
    assert best is not None, f"{peer.name} does not reach the gap with its first settings"
    for _ in range(passes):
        for name, values in peer.choices.items():
            for value in values:
                if value != best.settings.get(name):
                    best = faster(best, replace(best, settings=best.settings | {name: value}), problems)
    return best


def faster(best: Contender, candidate: Contender, problems: list[Problem]) -> Contender:
    start = time.process_time()
    best.task(problems)()
    rival = candidate.calibrated(problems, patience=1.5 * (time.process_time() - start))
    if rival is None:
        return best
    (old, new), _ = take_turns(best.task(problems), rival.task(problems), rounds=7, clock=time.process_time)
    return rival if np.median(old / new) > LEAST_GAIN else best
