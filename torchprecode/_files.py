"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# Windows replaces no file that another program has open. A virus scanner or an indexer soon lets go.
_WAITS = (0.01, 0.05, 0.2, 0.5, 1.0)  # seconds
_held: set[Path] = set()  # a sweep saves every second, and should say only once that a file is held


def write_atomically(path: Path, content: str | bytes, waits: Sequence[float] = _WAITS) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        for wait in waits:
            with suppress(PermissionError):
                partial.replace(path)
                return
            time.sleep(wait)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write_or_set_aside(path: Path, content: str | bytes) -> None:
    """Write a file that people keep open, and that can be made again from a run's record.

    While a spreadsheet or a viewer holds `name.ext`, the content goes to `name.new.ext` with a warning.
    """
    aside, key = path.with_suffix(f".new{path.suffix}"), path.absolute()
    try:
        write_atomically(path, content, waits=_WAITS[:2])
    except PermissionError:
        if not path.exists():
            raise
        try:
            write_atomically(aside, content, waits=())
        except PermissionError:
            if not aside.exists():  # so it is the folder that cannot be written
                raise
        if key not in _held:
            _held.add(key)
            warnings.warn(
                f"{path} is open in another program, so its new content goes to {aside.name}; "
                "close it, and the next save or the same command brings it up to date",
                stacklevel=2,
            )
    else:
        _held.discard(key)
        with suppress(PermissionError):
            aside.unlink(missing_ok=True)
