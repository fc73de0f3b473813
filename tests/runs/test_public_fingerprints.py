"""Each argument and all state of every public class count in its fingerprint."""

import copy
import inspect
import types

import pytest
import torch
from contract import MODULES, Case, exported
from torch import nn

import torchprecode as tp
from torchprecode.runs._fingerprint import fingerprint
from torchprecode.runs._identity import UNSEEN

OFDM, H = tp.OFDM(8), tp.Rayleigh(2, 6)(generator=torch.Generator().manual_seed(0))
# The value of each required argument.
REQUIRED = {"h": H, "power": 5.0, "ofdm": OFDM, "num_users": 2, "num_antennas": 6, "num_subcarriers": 8}
REQUIRED |= {"order": 16, "points": [1, -1], "constellation": tp.QAM(16), "pa": tp.RappPA(), "num_pilots": 2}
REQUIRED |= {"s": tp.QAM(4).points.view(2, 2), "noise_var": 1.0, "mu": 1.0, "tol": 1e-2, "max_iterations": 4}
REQUIRED |= {"radiated_price": 1.0, "consumed_price": 1.0, "constant_envelope": False, "stop_on_gap": False}
REQUIRED |= {"precoder": tp.PerChannel(tp.Wiener)}
REQUIRED |= {"in_features": 2, "out_features": 3}
REQUIRED |= {"input_dbm": [-10, 0, 10], "output_dbm": [0, 9, 12]}
# Second values for the arguments whose first value does not suggest one. The first that is accepted is used.
OTHERS = {
    "points": [[1, 1j]],
    "coefficients": [[1, -0.1]],
    "input_dbm": [[-10, 1, 10]],
    "output_dbm": [[0, 8, 12]],
    "phase_degrees": [[0, 1, 5], 4],
    "rows": [3],
    "columns": [1],
    "polarization": ["vertical"],
    "indoor_loss": ["high"],
    "site_distance_m": [300],
    "constellation": [tp.CustomConstellation([1, 2, 3, -4]), tp.QAM(4)],
    "pa": [tp.SalehPA()],
    "precoder": [tp.PerChannel(tp.Wiener, noise_var=2.0)],
    "receiver": [tp.LearnedSoftBits()],
    "model": [tp.SalehPA()],
    "amplifiers": [[tp.RappPA()]],
    "ofdm": [tp.OFDM(8, 8), tp.OFDM(128), tp.OFDM(8, spacing_khz=30)],
    "generator": [torch.Generator().manual_seed(5)],
    "solver": ["accelerated"],
    "penalty": ["gaussian", "sampled"],
    "filter": ["zf", "zero-forcing"],
    "objective": ["fair"],
    "priorities": [torch.tensor([1.0, 2.0])],
    "num_opposed": [2, 1],
    "unused": [[0]],
    "bandwidth_mhz": [3],
    "powers_db": [[0, -3]],
    "delays_ns": [[0, 10]],
}
# The arguments that are accepted only beside other values, where the class has those other arguments.
FOR_RATES = {"objective": "sum-rate", "solver": "accelerated"}
BESIDE = {"objective": {"solver": "accelerated"}, "priorities": FOR_RATES, "error_var": FOR_RATES}
BESIDE |= {"max_input": {"coefficients": [1, -0.1]}}
BESIDE |= {"bandwidth_mhz": {"spacing_khz": 30}, "aclr_per_antenna": {"aclr_db": 45}}
NO_EFFECT = {*vars(nn.Module()), "_user_gains"}  # the last is only a placeholder in checkpoints


def candidates(name, value):
    if name in OTHERS:
        return OTHERS[name]
    if isinstance(value, bool):
        return [not value]
    return [0.5, 4, 30] if value is None else [value * 4, value / 2, value + 1, value + 2, 0.5]


def first_arguments(cls):
    parameters = inspect.signature(cls).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    arguments = {p.name: REQUIRED[p.name] if p.default is p.empty else p.default for p in named}
    if "h" in arguments:
        h = H[:1] if cls is tp.Z3RO else H
        arguments["h"] = h.expand(8, -1, -1) if "ofdm" in arguments else h
    if cls is tp.SymbolBatch:
        arguments["f"] = torch.tensor(0.3)
    if issubclass(cls, tp.UMi):
        pytest.importorskip("sionna.phy")
    if cls is tp.Multipath:
        arguments |= {"ofdm": tp.OFDM(256, spacing_khz=30), "num_taps": 2}
    return arguments


def built(cls, arguments):
    torch.manual_seed(0)
    return cls(**copy.deepcopy(arguments))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", exported())
@pytest.mark.slow
def test_each_argument_changes_the_fingerprint(name):
    cls = exported()[name]
    subclass = type("Mine", (cls,), {"__module__": __name__})
    forms = {
        "itself": lambda arguments: built(cls, arguments),
        "nested": lambda arguments: types.SimpleNamespace(parts=[built(cls, arguments)]),
        "subclass": lambda arguments: built(subclass, arguments),
    }
    arguments = first_arguments(cls)
    first = {form: fingerprint(make(arguments)) for form, make in forms.items()}
    assert first == {form: fingerprint(make(arguments)) for form, make in forms.items()}
    if cls is tp.WMMSE:  # it always has an objective, which finds the users' gains
        with pytest.raises(ValueError, match="user_gains: expected none"):
            built(cls, arguments | {"user_gains": 0.5})
        del arguments["user_gains"]
    for argument, value in arguments.items():
        beside = {name: each for name, each in BESIDE.get(argument, {}).items() if name in arguments}
        base = arguments | beside
        before = {form: fingerprint(make(base)) for form, make in forms.items()} if beside else first
        for other in candidates(argument, value):
            if isinstance(other, int | float | str) and other == value:
                continue
            try:
                changed = {form: fingerprint(make(base | {argument: other})) for form, make in forms.items()}
            except (TypeError, ValueError):
                continue
            assert not [form for form in forms if changed[form] == before[form]], argument
            break
        else:
            pytest.fail(f"no second value for {argument}")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", MODULES)
def test_using_a_module_changes_nothing_and_changing_any_attribute_does(name):
    case = Case(name, torch.complex64)
    module = case.build()
    before = fingerprint(module)
    assert not [value for value in before.values() if value.startswith(UNSEEN)]
    if case.inputs:
        case.call(module, *case.inputs)
    assert fingerprint(module) == before

    module.note = None
    for part in module.modules():
        for attribute, value in list(vars(part).items()):
            is_number = isinstance(value, int | float | torch.Tensor)
            if attribute not in NO_EFFECT and (is_number or value is None):
                before = fingerprint(module)
                vars(part)[attribute] = 3 if value is None else value + 1
                assert fingerprint(module) != before, attribute
                vars(part)[attribute] = value


def test_fitted_values_replaced_parts_and_tensors_for_numbers_count():
    def fitted(curvature):
        ramp = torch.linspace(0, 1, 9)
        return tp.PolynomialPA(3).fit(ramp, ramp - curvature * ramp**3)

    def with_attribute(module, name, value):
        setattr(module, name, value)
        return module

    makers = [
        lambda k: fitted(k / 10),
        lambda k: with_attribute(tp.RappPA(), "smoothness", torch.tensor(float(k))),
        lambda k: with_attribute(tp.Downlink(tp.RappPA()), "channel", nn.Softshrink(k)),
        lambda k: with_attribute(tp.PerChannel(tp.LRCE), "note", k),
        lambda k: tp.PerChannel(tp.LRCE, constellation=tp.CustomConstellation([1, -k])),
        lambda k: tp.PerChannel([tp.LRCE, tp.NLRCE][k - 1]),
        lambda k: tp.PerAntenna(torch.tensor([1.0, k])),
    ]
    for index, make in enumerate(makers):
        assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2)), index
