"""The library's warnings."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_NEEDLESS = "it has no effect"


class ConvergenceWarning(UserWarning):
    """A fit or a solve stopped before it met its tolerance."""


class OutOfReachWarning(ConvergenceWarning):
    """A fit cannot meet its target. A study passes this one on, since it names the cause."""


class ChannelGainWarning(UserWarning):
    """The mean of |h|² is far from 1, so powers are not the signal-to-noise ratios that they seem."""


def warn_of_needless_option(name: str, reason: str) -> None:
    warnings.warn(f"{name}: {_NEEDLESS}, as {reason}", stacklevel=3)


@contextmanager
def needless_options_allowed(names: str = r"\w+") -> Iterator[None]:
    """For options that the library fills in, of which the user need not hear. `names` is a pattern."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"({names}): {_NEEDLESS}")
        yield
