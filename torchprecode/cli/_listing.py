"""The text of `torchprecode list`: the components that have a name, and the options of each."""

import inspect
import shutil
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from torchprecode._checks import check_choice
from torchprecode._registry import Entry, named
from torchprecode.cli._docstrings import argument_meanings, description_of, summary_of
from torchprecode.precoders.wideband._linear import WidebandLinear
from torchprecode.study import _estimators  # noqa: F401 (it registers the channel estimators)


class Kind(NamedTuple):
    """A kind of component. `by_link` says whether the flat and the wideband link each have their own."""

    registered_as: str
    flag: str
    by_link: bool = False


KINDS = {
    "schemes": Kind("scheme", "--schemes", by_link=True),
    "amplifiers": Kind("pa", "--pa"),
    "channel-models": Kind("channel_model", "--channel-model", by_link=True),
    "channel-estimators": Kind("channel_estimator", "--channel-estimator"),
    "waveforms": Kind("waveform", "--waveform"),
    "receivers": Kind("receiver", "--receiver"),
    "networks": Kind("network", "--network", by_link=True),
}
# These names stand for no class, so they are not in the registry.
_WITHOUT_A_CLASS = {
    "amplifiers": {"none": "The signal is sent as it is, without an amplifier."},
    "receivers": {
        "blind": "Each user estimates its gain from the block that it receives, without pilots.",
        "true-gain": "Each user divides by the true linear gain from its symbols to its noiseless signal.",
    },
}
# One wideband class has all these names, so its docstring does not tell them apart.
_WIDEBAND_FILTERS = {
    "wiener": "The Wiener filter",
    "zero-forcing": "Zero forcing",
    "matched": "The matched filter",
    "rzf": "Regularised zero forcing",
    "wmmse": "The weighted MMSE precoder",
}
_SET_BY_THE_SWEEP = ("h", "power", "ofdm", "generator", "num_users", "num_antennas", "units", "error_var")
_DEFAULTS_FROM_THE_SWEEP = ("constellation", "pa")
_MAX_WIDTH = 110


class _Component(NamedTuple):
    kind: str
    heading: str
    name: str
    entry: Entry | None


def listing(name: str | None) -> str:
    """Describe all components, one kind of component, or the component with this name."""
    components = list(_components())
    if name is None:
        return _overview(components)
    check_choice("name", name, dict.fromkeys([*KINDS, *(component.name for component in components)]))
    if name in KINDS:
        return _overview([component for component in components if component.kind == name])
    return "\n\n\n".join(_details(component) for component in components if component.name == name)


def _components() -> Iterator[_Component]:
    for plural, kind in KINDS.items():
        title = plural.replace("-", " ")
        headings: dict[bool | None, str] = {None: title}
        if kind.by_link:
            headings = {False: f"{title} for the flat link", True: f"{title} for the wideband link"}
        for name in _WITHOUT_A_CLASS.get(plural, ()):
            yield _Component(plural, title, name, None)
        for wideband, heading in headings.items():
            for name, entry in named(kind.registered_as, wideband).items():
                yield _Component(plural, heading, name, entry)


def _overview(components: list[_Component]) -> str:
    sections: dict[str, list[str]] = {}
    name_width = max(len(component.name) for component in components)
    for component in components:
        heading = f"{component.heading} ({KINDS[component.kind].flag}):"
        summary = " ".join([_summary(component), *_remarks(component.entry)])
        sections.setdefault(heading, []).append(_wrap(summary, f"  {component.name:{name_width}}  "))
    blocks = ["\n".join([heading, *lines]) for heading, lines in sections.items()]
    return "\n\n".join([*blocks, "`torchprecode list NAME` shows the options of one component."])


def _details(component: _Component) -> str:
    entry = component.entry
    _, _, further_paragraphs = (description_of(entry.build) if entry else "").partition("\n\n")
    paragraphs = [
        f"{component.name}, one of the {component.heading}:",
        f"{_wrap(_summary(component), '  ')}\n\n{textwrap.indent(further_paragraphs, '  ')}".rstrip(),
        *(f"  {remark}" for remark in _remarks(entry)),
    ]
    options = _options(entry) if entry else []
    if not options:
        return "\n\n".join([*paragraphs, "It has no options."])
    usage = f"options, as in {KINDS[component.kind].flag} {component.name}:option=value,option=value"
    return "\n\n".join([*paragraphs, "\n".join([usage, *options])])


def _summary(component: _Component) -> str:
    if component.entry is None:
        return _WITHOUT_A_CLASS[component.kind][component.name]
    if component.entry.build is WidebandLinear:
        linear_filter = _WIDEBAND_FILTERS[component.entry.preset.get("filter", "wiener")]
        return f"{linear_filter} on each subcarrier, with an optional power back-off."
    return summary_of(component.entry.build) or f'The pretrained network `pretrained("{component.name}")`.'


def _remarks(entry: Entry | None) -> list[str]:
    """Say what sets a name apart from the other names of the same class."""
    if entry is None or entry.amplified:
        return []
    return ["It is a reference, and runs without an amplifier."]


def _options(entry: Entry) -> list[str]:
    meanings = argument_meanings(entry.build)
    lines = []
    for name, parameter in inspect.signature(entry.build).parameters.items():
        if name in _SET_BY_THE_SWEEP or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        default = entry.preset.get(name, parameter.default)
        if name in _DEFAULTS_FROM_THE_SWEEP:
            lines.append(f"  {name} (default: the sweep's --{name})")
        elif default is parameter.empty:
            lines.append(f"  {name} (required)")
        elif default is None:
            lines.append(f"  {name} (optional)")
        else:
            lines.append(f"  {name} (default: {default})")
        if name in meanings:
            lines.append(_wrap(meanings[name], " " * 6))
    return lines


def _wrap(text: str, lead: str) -> str:
    """Wrap text for the terminal. The first line starts with `lead`, and the other lines align with it."""
    width = min(shutil.get_terminal_size().columns, _MAX_WIDTH)
    return textwrap.fill(
        text, max(width, 60), initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
