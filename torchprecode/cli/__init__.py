"""The command line. It parses, calls and prints, and loads Lightning only when a command needs it."""

import io
import os
import sys
import warnings
from argparse import ArgumentError
from collections.abc import Sequence
from functools import cache

from torchprecode._checks import check_choice
from torchprecode.cli._commands import run_command
from torchprecode.cli._flags import COMMANDS as _COMMANDS
from torchprecode.cli._flags import command_parser as _parser
from torchprecode.cli._flags import overview_parser

__all__: list[str] = []


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    The status is 0, or 2 after bad input, or 130 after Ctrl-C, or 141 if the output's reader has closed it.
    """
    argv = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A Windows pipe cannot encode a label such as λ, but must still receive the table.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        say_once = cache(_say)
        warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
        try:
            _dispatch(argv)
            print(end="", flush=True)
        except BrokenPipeError:  # a reader such as `head` has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again at exit
            return 141
        except (ArgumentError, ValueError, TypeError, OSError) as error:
            if os.environ.get("TORCHPRECODE_TRACEBACK"):
                raise
            _say(f"error: {error}")
            return 2
        except KeyboardInterrupt:
            _say("interrupted; run the same command again to resume")
            return 130
    return 0


def _dispatch(argv: list[str]) -> None:
    if not argv or argv[0].startswith("-"):
        overview_parser().read_flags(argv or ["--help"])
    command, *arguments = argv
    check_choice("command", command, _COMMANDS)
    run_command(command, _parser(command).read_flags(arguments))


def _say(message: str) -> None:
    """Print a message on one line of the standard error stream."""
    print(f"torchprecode: {' '.join(message.split())}", file=sys.stderr)
