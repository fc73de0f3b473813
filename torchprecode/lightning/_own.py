"""How a checkpoint stands in for a function of the user's, which it cannot store."""

from functools import partial
from typing import Any, NoReturn

from torchprecode.runs._identity import FROM_PYTHON


def name_of_own(thing: Any) -> str:
    """The name of a function or a class, or else the name of the object's class."""
    while isinstance(thing, partial):
        thing = thing.func
    return getattr(thing, "__name__", type(thing).__name__).strip("<>")


def placeholder(name: str) -> str:
    return f"<{name}{FROM_PYTHON}"


def is_placeholder(value: Any) -> bool:
    return isinstance(value, str) and value.endswith(FROM_PYTHON)


def ask_again(argument: str, value: str) -> NoReturn:
    raise ValueError(
        f"{argument}: a checkpoint cannot store your own code, here {value}; pass it again, as in "
        f"load_from_checkpoint(path, {argument}=...)"
    )
