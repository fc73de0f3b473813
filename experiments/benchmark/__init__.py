"""Benchmarks of speed and memory: `python -m experiments.benchmark [SECTION ...]`.

The benchmarks need the `bench` extra. The two sides of each comparison run alternately and on the same
problems. A comparison stops with an error if their answers differ.
"""
