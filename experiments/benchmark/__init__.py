"""Speed and memory, beside the peers: `python -m experiments.benchmark [SECTION ...]`.

It needs the `bench` extra. Each comparison takes turns between the two sides, in one process and on the same
problems, and stops with an error if their answers differ.
"""
