"""Watches the user's own code while a sweep runs, and warns of mistakes that would otherwise be silent."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchprecode.link.modulation._constellation import Constellation, exact_points
from torchprecode.link.modulation._names import as_constellation
from torchprecode.precoders._scheme import PerChannel, collecting_calls, defaults_left, takes_error_var
from torchprecode.runs._fingerprint import fingerprint, generators_in
from torchprecode.runs._identity import Fingerprint
from torchprecode.study._case import Case
from torchprecode.study._curve import Curve
from torchprecode.study._random import global_generators_restored

_NOT_SEEDED = (
    "so the setting seed does not fix its results: the points of a sweep may get different draws, and a "
    "resumed or extended sweep may repeat earlier draws"
)
_USE_THE_ARGUMENT = (
    "draw from the argument `generator`, or from np.random.default_rng(generator.initial_seed())"
)
_USE_A_GLOBAL_GENERATOR = (
    "draw from a global generator, which the sweep seeds, as torch.randn and np.random.normal do"
)
_GET_A_GENERATOR = ("channel_model", "channel_estimator")


class _HeldGenerator(NamedTuple):
    """A random generator at `path` in the object that messages call `owner`, and its state at the start."""

    owner: str
    path: str
    generator: Any
    state: Fingerprint


class Watch:
    """Gives each warning about the user's code once per sweep. It never calls that code itself."""

    def __init__(self, cases: Sequence[Case]) -> None:
        with global_generators_restored():  # looking into a function may import the user's modules
            self._generators = list(_held_generators(cases))
        self._warned_of: set[str] = set()
        self._shown: set[tuple[Curve, type[Warning], str]] = set()

    @contextmanager
    def simulating(self, case: Case, curve: Curve, error_var: Tensor) -> Iterator[None]:
        """Watch one curve on one block of channels, whose estimates have the error variance `error_var`."""
        try:
            with self._without_repeats(curve), collecting_calls() as calls:
                yield
        finally:  # a doubt about the receiver may explain an error
            for doubt in curve.evaluator.doubts:
                self._warn(doubt, doubt)
        self._check_randomness(case)
        scheme = curve.named_scheme
        context = case.source.context(scheme.pa).keywords() | {"constellation": scheme.constellation}
        for call in calls:
            self._check_context(scheme.label, call, context, error_var)

    @contextmanager
    def _without_repeats(self, curve: Curve) -> Iterator[None]:
        """Hide the warnings that an earlier block of this curve has shown already."""
        show = warnings.showwarning

        def show_once(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            key = curve, category, str(message)
            if key not in self._shown:
                self._shown.add(key)
                show(message, category, *place, **more)

        with warnings.catch_warnings():
            warnings.showwarning = show_once
            yield

    def _check_randomness(self, case: Case) -> None:
        for owner, path, generator, state in self._generators:
            if owner not in self._warned_of and fingerprint(generator) != state:
                way_out = _USE_THE_ARGUMENT if owner in _GET_A_GENERATOR else _USE_A_GLOBAL_GENERATOR
                cause = f"it draws from its own random generator `{path}`"
                self._warn(owner, f"{owner}: {cause}, {_NOT_SEEDED}; {way_out}")
        if case.source.ignores_the_seed:
            cause = "two calls with the same seed gave different channels"
            way_out = f"{_USE_THE_ARGUMENT}, or give stored channels as h"
            self._warn("channel_model", f"channel_model: {cause}, {_NOT_SEEDED}; {way_out}")

    def _check_context(
        self, label: str, call: PerChannel, context: dict[str, Any], error_var: Tensor
    ) -> None:
        """Warn if a `PerChannel` inside the scheme ran with a default in place of the sweep's value."""
        defaults = defaults_left(call, context)
        lost = [name for name, default in defaults.items() if not _is_default(name, context[name], default)]
        if takes_error_var(call) and error_var.any():
            lost.append("error_var")
        if not lost:
            return
        precoder = call.precoder.__name__
        passed_on = ", ".join(f"{name}={name}" for name in lost)
        message = (
            f"scheme {label}: the PerChannel({precoder}) inside it does not get the sweep's "
            f"{' and '.join(lost)}, and uses the default of {precoder} instead; let your scheme take "
            f"(s, h, power, {', '.join(lost)}), and let it build PerChannel({precoder}, {passed_on})"
        )
        self._warn(message, message)

    def _warn(self, subject: str, message: str) -> None:
        if subject not in self._warned_of:
            self._warned_of.add(subject)
            warnings.warn(message, stacklevel=2)


def _held_generators(cases: Sequence[Case]) -> Iterator[_HeldGenerator]:
    things: dict[tuple[str, int], Any] = {}
    for case in cases:
        owned: list[tuple[str, Any]] = [
            *((f"scheme {each.named_scheme.label}", each.named_scheme.whole) for each in case.curves),
            ("channel_model", case.source.origin),
            ("channel_estimator", case.source.objects().get("channel estimator")),
            ("pa", case.pa),
            ("receiver", case.evaluator.receiver),
        ]
        things |= {(owner, id(thing)): thing for owner, thing in owned if callable(thing)}
    for (owner, _), thing in things.items():
        for path, generator in generators_in(thing).items():
            yield _HeldGenerator(owner, path, generator, fingerprint(generator))


def _is_default(name: str, value: Any, default: Any) -> bool:
    if name == "constellation" and default is None:
        default = as_constellation(None)
    if isinstance(value, Constellation) and isinstance(default, Constellation):
        return torch.equal(exact_points(value), exact_points(default))
    return type(value) is type(default) and fingerprint(value) == fingerprint(default)
