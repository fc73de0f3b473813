"""Runs the named sections, or all sections, and prints Markdown tables."""

import argparse
import importlib
import os
import platform

import torch

SECTIONS = ("targets", "peers", "kernels", "solver", "scaling", "wideband", "ranking")
ALL_SECTIONS = (*SECTIONS, "tuning")  # The last one runs only if it is named.

parser = argparse.ArgumentParser(prog="python -m experiments.benchmark")
parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(ALL_SECTIONS)}")
parser.add_argument("--ray-traced", metavar="FILE", help="channels (B, M, N) for the section `solver`")
parser.add_argument("--only", nargs="+", metavar="PART", help="the parts of the section `targets` to run")
arguments = parser.parse_args()
if unknown := set(arguments.sections) - set(ALL_SECTIONS):
    parser.error(f"expected any of {', '.join(ALL_SECTIONS)}, got {', '.join(unknown)}")
if arguments.only and arguments.sections != ["targets"]:
    parser.error("--only needs the section targets alone")

options = {"solver": [arguments.ray_traced], "targets": [arguments.only]}
threads = torch.get_num_threads()
print(f"{platform.machine()}, {os.cpu_count()} cores; torch {torch.__version__}, {threads} threads")
for name in arguments.sections or SECTIONS:
    torch.manual_seed(2026)
    section = importlib.import_module(f"experiments.benchmark.{name}")
    section.main(*options.get(name, []))
