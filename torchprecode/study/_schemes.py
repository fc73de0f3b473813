"""The schemes of a study, given by name or as callables."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode._checks import brief, check_choice, check_finite
from torchprecode._devices import checks_at_once, device_of
from torchprecode._registry import is_own, named
from torchprecode._warnings import ChannelGainWarning, ConvergenceWarning
from torchprecode.config._objects import (
    amplifier_named,
    build,
    check_role,
    checkpoint_named,
    constellation_of,
    is_checkpoint,
)
from torchprecode.config._options import parse_spec, with_integers
from torchprecode.config._settings import Schemes
from torchprecode.learned._training_range import TrainingRangeWarning, warn_of_other_amplifier
from torchprecode.learned._transceiver import Transceiver
from torchprecode.link._link import Link
from torchprecode.link.amplifiers._predistorted import reachable
from torchprecode.link.metrics._spectrum import ACLR_LIMIT_DB
from torchprecode.link.modulation._constellation import Constellation
from torchprecode.precoders._outcome import Outcome, run_scheme
from torchprecode.precoders._scheme import (
    Scheme,
    aclr_limit_of,
    as_scheme,
    class_of,
    is_scheme,
    knows_the_amplifier,
    objective_of,
    takes_error_var,
    with_defaults,
)
from torchprecode.precoders.linear._sum_rate import SumRateLinear
from torchprecode.study._keywords import check_takes, keyword_arguments, keywords_of

_SIGNATURE = (
    "a callable (s, h, power), which may also name constellation, pa, ofdm and error_var (the noise variance "
    "is always 1)"
)


@dataclass(frozen=True)
class SchemeContext:
    """What all schemes of a scenario have in common. The `constellation` may be the name `"gaussian"`."""

    link: Link
    constellation: Constellation | str
    pa: nn.Module | None
    num_users: int
    num_antennas: int

    def keywords(self) -> dict[str, Any]:
        """The arguments that a scheme gets if it names them."""
        return {"constellation": self.constellation, "pa": self.pa, **self.link.context()}


@dataclass(frozen=True)
class NamedScheme:
    """A scheme under its label.

    Attributes:
        pa: The amplifier that follows the scheme.
        keywords: The context that the scheme gets in each call. A `PerChannel` has it among its options.
        is_reference: Whether the scheme is a reference of the library, which never has an amplifier.
        takes_error_var: Whether the scheme gets the variance of the error in the channel estimate.
        constellation: The constellation that the scheme sends, or the name `"gaussian"`.
        transceiver: The `Transceiver` whose precoder the scheme is, if it has one.
    """

    label: str
    scheme: Scheme
    pa: nn.Module | None
    link: Link
    keywords: Mapping[str, Any]
    is_reference: bool
    takes_error_var: bool
    constellation: Constellation | str
    transceiver: Transceiver | None

    @property
    def whole(self) -> Scheme:
        """The scheme together with its own constellation and receiver, if it has them."""
        return self.scheme if self.transceiver is None else self.transceiver

    @property
    def aclr_limit_db(self) -> float | None:
        """The scheme's own ACLR limit, or else the usual limit. A scheme without an amplifier has none."""
        if self.pa is None:
            return None
        return float(aclr_limit_of(self.scheme) or ACLR_LIMIT_DB)

    @property
    def asks_for_rate_tables(self) -> bool:
        """Whether its objective is a rate. Programs rely on the BER tables of `SumRateLinear`, though."""
        return (
            objective_of(self.scheme) in ("sum-rate", "fair") and class_of(self.scheme) is not SumRateLinear
        )

    def precode(self, s: Tensor, h: Tensor, power: Tensor, error_var: Tensor) -> Outcome:
        """Run the scheme on inputs with one batch axis, and check its output."""
        limits: Any = self.link.limits(power)
        if "pa" not in self.keywords and not knows_the_amplifier(self.scheme):
            limits = reachable(self.pa, limits, h.shape[-1])
        scheme = partial(self.scheme, **self.keywords) if self.keywords else self.scheme
        per_channel = {"error_var": error_var} if self.takes_error_var else {}
        with warnings.catch_warnings():  # the study gives this warning once, and not for every batch
            warnings.simplefilter("ignore", ChannelGainWarning)
            try:
                outcome = run_scheme(scheme, s, h, limits, **per_channel)
            except TypeError:
                named_context = dict.fromkeys(keywords_of(self.scheme))
                check_takes(f"scheme {self.label}", self.scheme, _SIGNATURE, s, h, limits, **named_context)
                raise
        check_signal(f"scheme {self.label}", outcome.x, s, h, self.link)
        return replace(outcome, x=outcome.x.to(s.dtype))


def check_signal(sender: str, x: Any, s: Tensor, h: Tensor, link: Link) -> None:
    expected = (len(s), *link.signal_shape(math.prod(link.select(s).shape[1:-1]), h.shape[-1]))
    if not isinstance(x, Tensor) or x.shape != expected:
        found = f"{tuple(x.shape)}; {link.signal_hint}" if isinstance(x, Tensor) else type(x).__name__
        raise ValueError(f"{sender}: expected a tensor x of shape {expected}, got {found}")
    check_finite(f"x of {sender}", x)


def check_is_scheme(module: nn.Module, name: str) -> nn.Module:
    """Refuse a module that cannot be called with `(s, h, power)` and the context that it names."""
    return module if keywords_of(module) else check_role(module, name, "a scheme", "s", "h", "power")


def with_labels(schemes: Schemes, argument: str = "schemes") -> list[tuple[str, str | Scheme]]:
    if isinstance(schemes, Mapping):
        labelled = list(schemes.items())
    elif isinstance(schemes, Sequence) and not isinstance(schemes, str) and all(map(_is_text, schemes)):
        labelled = [(parse_spec(text)[1].get("label", text), text) for text in schemes]
    else:
        raise TypeError(
            f"{argument}: expected a list of names, or a dict from labels to schemes, got {schemes!r}"
        )
    labels = [label for label, _ in labelled]
    if not labels or len(set(labels)) < len(labels) or not all(_is_text(label) and label for label in labels):
        raise ValueError(f"{argument}: expected one or more, with distinct labels of text, got {labels}")
    return labelled


def named_scheme(label: str, scheme: str | Scheme, context: SchemeContext) -> NamedScheme:
    link = context.link
    link.check(context.pa)
    amplified = True
    if isinstance(scheme, str):
        scheme, amplified = _scheme_named(scheme, link)
    elif not is_scheme(scheme):
        raise TypeError(
            f"scheme {label}: expected a name or a callable (s, h, power), got {brief(scheme)}; "
            "give an instance of a network, or a precoder class as in PerChannel(LRCE)"
        )
    transceiver = _as_transceiver(label, scheme)
    if transceiver is not None:
        scheme = transceiver.precoder
        context = replace(context, constellation=transceiver.fixed_constellation())
    link.check_scheme_class(class_of(scheme))
    if is_own(scheme):
        _try_network(label, scheme, context)
    if not amplified:
        context = replace(context, pa=None)
    warn_of_other_amplifier(scheme, context.pa)
    h = torch.ones(link.channel_shape(context.num_users, context.num_antennas), dtype=torch.complex64)
    scheme = with_defaults(scheme, h, **context.keywords())
    keywords = keyword_arguments(scheme, context.keywords())
    names_error_var = takes_error_var(scheme) or "error_var" in keywords_of(scheme)
    return NamedScheme(
        label,
        scheme,
        context.pa,
        link,
        keywords,
        is_reference=not amplified,
        takes_error_var=names_error_var,
        constellation=context.constellation,
        transceiver=transceiver,
    )


def _as_transceiver(label: str, scheme: Scheme) -> Transceiver | None:
    uncompiled = getattr(scheme, "_orig_mod", scheme)  # where torch.compile keeps the module
    if not isinstance(uncompiled, Transceiver):
        return None
    if type(uncompiled).forward is not Transceiver.forward:
        raise TypeError(
            f"scheme {label}: expected a Transceiver without a forward of its own, since its three parts are "
            "run one by one; move that code into its precoder"
        )
    return uncompiled


def _scheme_named(text: str, link: Link) -> tuple[Scheme, bool]:
    """The scheme, and whether the amplifier follows it."""
    name, options = parse_spec(text)
    options.pop("label", None)
    if "sends" not in options:
        return _precoder_named(name, options, link)
    sent = options.pop("sends")
    constellation = constellation_of(sent if isinstance(sent, list | tuple) else str(sent))
    if isinstance(constellation, str):
        raise ValueError(f"sends: expected a constellation such as 16qam, got {sent!r}")
    precoder, amplified = _precoder_named(name, options, link)
    if isinstance(precoder, Transceiver):
        raise ValueError(f"sends: expected it not to be set, as {name} holds its own constellation")
    return Transceiver(constellation, precoder), amplified


def _precoder_named(name: str, options: dict[str, Any], link: Link) -> tuple[Scheme, bool]:
    if is_checkpoint(name):
        return check_is_scheme(checkpoint_named(name, options), name), True
    known = link.registered("scheme")
    if name not in known and name in named("scheme"):
        raise ValueError(link.unsuited_scheme(name))
    check_choice("scheme", name, [*known, "FILE.pt"])
    entry = known[name]
    if not isinstance(entry.build, type):
        return build(name, entry.build, options), entry.amplified
    for option, resolve in ("constellation", constellation_of), ("pa", amplifier_named):
        if options.get(option) is not None:
            options[option] = resolve(options[option])
    return as_scheme(entry.build, {**entry.preset, **with_integers(entry.build, options)}), entry.amplified


@checks_at_once()
def _try_network(label: str, network: Scheme, context: SchemeContext) -> None:
    """Call a network once, since it may have been made for another constellation or oversampling."""
    link, device = context.link, device_of(network)
    if isinstance(context.constellation, str):
        points = torch.randn(16, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    else:
        points = context.constellation.points
    shape = link.symbol_shape(len(points), 1)
    s = points[torch.arange(math.prod(shape)) % len(points)].view(1, *shape).to(device)
    h, power = torch.ones(1, *link.channel_shape(1, 2), device=device), torch.ones(1, device=device)
    keywords = keyword_arguments(network, context.keywords())
    with torch.no_grad(), warnings.catch_warnings():  # the channel is made up, so its warnings would mislead
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", TrainingRangeWarning)
        check_signal(f"scheme {label}", network(s, h, power, **keywords), s, h, link)


def _is_text(value: object) -> bool:
    return isinstance(value, str)
