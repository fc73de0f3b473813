"""ONNX models give PyTorch's result in ONNX Runtime, on inputs that the export has not seen."""

from pathlib import Path

import pytest
import torch
from deployable import DEPLOYABLE, exhaustive_except, inputs_for
from torch import nn
from torch.testing import assert_close

import torchprecode as tp

onnxruntime = pytest.importorskip("onnxruntime")
pytest.importorskip("onnxscript")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:the drive exceeds")]


def run_model(*inputs):
    session = onnxruntime.InferenceSession("model.onnx")
    arrays = [(torch.view_as_real(value) if value.is_complex() else value).numpy() for value in inputs]
    feed = {slot.name: array for slot, array in zip(session.get_inputs(), arrays, strict=True)}
    return torch.view_as_complex(torch.from_numpy(session.run(["output"], feed)[0]))


class Function(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, s, h, *, gain=1.0):
        return self.function(s, h) * gain


@pytest.mark.parametrize("name", exhaustive_except("EdgeGNN"))
def test_every_network_and_amplifier(name):
    module = DEPLOYABLE[name]()
    tp.export_onnx(module, "model.onnx", *inputs_for(module, 3))
    for batch in 1, 7:
        inputs = inputs_for(module, batch)
        assert_close(run_model(*inputs), module(*inputs), atol=1e-4, rtol=1e-4)


def test_an_inverse_that_needs_pivoting_and_an_fft_of_any_length():
    module = Function(lambda s, h: torch.fft.ifft(s @ torch.linalg.inv(h.cdouble()).to(s).mH, norm="ortho"))

    def inputs(batch, symbols):
        h = torch.randn(batch, 3, 3, dtype=torch.complex64) * (1 - torch.eye(3))
        return torch.randn(batch, symbols, 3, dtype=torch.complex64), h

    tp.export_onnx(module, "model.onnx", *inputs(1, 4), gain=torch.tensor(2.0))
    s, h = inputs(5, 9)
    assert_close(run_model(s, h, torch.tensor(3.0)), module(s, h, gain=3.0), atol=1e-4, rtol=1e-4)
    slots = [(slot.name, slot.shape) for slot in onnxruntime.InferenceSession("model.onnx").get_inputs()]
    assert slots == [("s", ["batch", "symbols", 3, 2]), ("h", ["batch", 3, 3, 2]), ("gain", [])]
    assert __file__.encode() not in Path("model.onnx").read_bytes()


REFUSED = {
    "aten.linalg_pinv on complex values": (NotImplementedError, lambda s, h: s @ torch.linalg.pinv(h).mT),
    "differs from PyTorch's": (RuntimeError, lambda s, h: torch.rand_like(s.real) * h.real),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_model_that_cannot_be_right_is_not_saved(message):
    error, function = REFUSED[message]
    with pytest.raises(error, match=message):
        tp.export_onnx(Function(function), "model.onnx", *torch.randn(2, 3, 1, 1, dtype=torch.complex64))
    assert not list(Path().iterdir())


def test_bad_arguments_are_named(monkeypatch):
    s, h, power = inputs_for(network := tp.LinearNet(1), 3)
    with pytest.raises(ValueError, match=r"same batch size on their first axis, got \(5, 2\) for s"):
        tp.export_onnx(network, "model.onnx", s[0], h[0], 10.0)
    with pytest.raises(TypeError, match="path: expected a file name"):
        tp.export_onnx(network, (s, h, power), "model.onnx")
    with pytest.raises(TypeError, match="module: expected a network"):
        tp.export_onnx(tp.PerChannel(tp.Wiener), "model.onnx", s, h, power)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"torchprecode\[onnx\]"):
        tp.export_onnx(network, "model.onnx", s, h, power)
