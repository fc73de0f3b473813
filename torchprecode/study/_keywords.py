"""The context that a scheme asks for by naming it as a keyword parameter."""

import inspect
from collections.abc import Mapping
from functools import partial
from inspect import Parameter
from typing import Any

from torch import nn

from torchprecode.learned._transceiver import Transceiver

_KEYWORDS = ("constellation", "pa", "ofdm", "error_var")
_NUM_INPUTS = 3  # s, h and power
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_BY_KEYWORD = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


def keywords_of(scheme: Any) -> list[str]:
    """The context that a scheme names after `(s, h, power)`.

    It leaves out what the user has bound, by `functools.partial` or by a default other than `None`.
    """
    bound_by_position = 0
    bound_by_name: set[str] = set()
    while isinstance(scheme, partial):
        bound_by_position += len(scheme.args)
        bound_by_name |= scheme.keywords.keys()
        scheme = scheme.func
    return [
        parameter.name
        for position, parameter in enumerate(_parameters(scheme))
        if parameter.name in _KEYWORDS
        and parameter.name not in bound_by_name
        and parameter.kind in _BY_KEYWORD
        and (parameter.kind not in _POSITIONAL or position >= bound_by_position + _NUM_INPUTS)
        and (parameter.default is None or parameter.default is Parameter.empty)
    ]


def keyword_arguments(scheme: Any, context: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments for those parameters. What a study lacks, such as `ofdm` on a flat link, is `None`.

    `error_var` is not among them, since it changes with each batch.
    """
    return {name: context.get(name) for name in keywords_of(scheme) if name != "error_var"}


def check_takes(name: str, thing: Any, expected: str, /, *arguments: Any, **keywords: Any) -> None:
    """Refuse a callable of the user's whose signature does not fit these arguments."""
    try:
        signature = inspect.signature(_function_of(thing))
    except (TypeError, ValueError):  # compiled functions have no signature
        return
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        raise TypeError(f"{name}: expected {expected}, got one that takes {signature}") from None


def _function_of(thing: Any) -> Any:
    if type(thing).__module__ == "torch._dynamo.eval_frame":  # what torch.compile makes of a module
        thing = next(thing.children())
    if isinstance(thing, Transceiver):  # it passes all arguments on
        return _function_of(thing.precoder)
    return thing.forward if isinstance(thing, nn.Module) else thing


def _parameters(scheme: Any) -> list[Parameter]:
    function = _function_of(scheme)
    try:
        parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
        if any(parameter.kind == Parameter.VAR_KEYWORD for parameter in parameters):
            parameters = inspect.signature(function).parameters.values()  # a decorator passes keywords on
    except (TypeError, ValueError):  # compiled functions have no signature
        return []
    return list(parameters)
