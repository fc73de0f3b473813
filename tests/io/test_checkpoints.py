import os
from pathlib import Path

import pytest
import torch

import torchprecode as tp

from helpers import problem


@pytest.mark.parametrize("name", ["unfolded", "linear", "unfolded-16qam", "distortion-aware", "edge-gnn"])
def test_shipped_weights_are_small_plain_and_versioned(root, name):
    path = root / "checkpoints" / f"{name}.pt"
    assert path.stat().st_size < 1e6
    assert torch.load(path, weights_only=True)["torchprecode"]["version"] == 1
    before = torch.get_rng_state()
    network = tp.pretrained(name)
    assert torch.equal(torch.get_rng_state(), before)
    assert f"{type(network).__name__}" in path.with_suffix(".yaml").read_text()


@pytest.mark.slow
def test_amplifiers_and_networks_round_trip():
    (s, h), ramp = problem(), torch.linspace(0, 1, 9)
    network = tp.UnfoldedNet(2, width=4).double()
    for weights in network.parameters():  # an untrained network gives the same output whatever was loaded
        torch.nn.init.uniform_(weights, 0.1, 0.5)
    for module, inputs in [
        (tp.PolynomialPA(3).fit(ramp, ramp - 0.2j * ramp**3), (h, 3.0)),
        (tp.NLRCELayer(radiated_price=7.0), (s, h, 3.0)),
        (tp.SalehPA(alpha_phi=1.0), (h, 3.0)),
        (network, (s, h, 3.0)),
        (tp.EndToEndLinear(h, 3.0, pa=tp.RappPA(5.0), constellation=tp.PSK(8)), (s,)),
    ]:
        tp.save_checkpoint(module, "module.pt")
        loaded = tp.load_checkpoint("module.pt")
        assert repr(loaded) == repr(module)
        assert torch.equal(loaded(*inputs), module(*inputs))


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def edited(change):
    def damage(path):
        content = torch.load(path, weights_only=True)
        change(content)
        torch.save(content, path)

    return damage


def flip_a_weight(path):
    data = bytearray(path.read_bytes())
    weights = torch.load(path, weights_only=True)["state_dict"]["reader.mix.weight"].numpy().tobytes()
    data[data.index(weights) + 40] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "damaged"),
        (lambda path: path.write_text("hello"), "damaged"),
        (flip_a_weight, "damaged"),
        (lambda path: torch.save(Trap(), path), "never loaded"),
        (lambda path: torch.save({"weight": torch.ones(1)}, path), r"got the keys \['weight'\]"),
        (edited(lambda c: c["torchprecode"].update(version=2)), "format version 1, got 2"),
        (edited(lambda c: c["torchprecode"].update({"class": "Mine"})), r"classes=\[Mine\]"),
        (edited(lambda c: c["torchprecode"]["options"].update(width=5)), "do not fit together"),
        (edited(lambda c: c["state_dict"].pop("layers")), "Missing key"),
        (edited(lambda c: c["state_dict"]["layers"].fill_(torch.nan)), "layers: expected finite"),
    ],
)
def test_a_wrong_or_damaged_file_gets_one_clear_line(damage, message):
    tp.save_checkpoint(tp.UnfoldedNet(), path := Path("net.pt"))
    damage(path)
    with pytest.raises(ValueError, match=message) as caught:
        tp.load_checkpoint(path)
    assert str(caught.value).startswith("net.pt: ")
    assert "\n" not in str(caught.value)
    assert not Path("unpickled").exists()


def test_what_could_not_be_loaded_is_not_saved():
    with pytest.raises(TypeError, match="option where"):
        tp.save_checkpoint(torch.nn.Identity(), "net.pt", {"where": Path()})
    with pytest.raises(ValueError, match="unfolded, linear"):
        tp.pretrained("folded")
    assert not list(Path().iterdir())


def test_a_users_class_keeps_its_arguments_or_says_that_it_cannot():
    class Gain(torch.nn.Module):
        def __init__(self, level=1.0, level_db=0.0):
            super().__init__()
            self._level, self.level_db = level, 2 * level_db

    tp.save_checkpoint(Gain(0.3), "gain.pt")
    assert tp.load_checkpoint("gain.pt", [Gain])._level == 0.3
    tp.save_checkpoint(Gain(level_db=1.0), "gain.pt")
    with pytest.raises(ValueError, match="give its options"):
        tp.load_checkpoint("gain.pt", [Gain])
    tp.save_checkpoint(Gain(level_db=1.0), "gain.pt", {"level_db": 1.0})
    assert tp.load_checkpoint("gain.pt", [Gain]).level_db == 2


def test_arguments_that_a_class_does_not_keep_are_named_and_can_be_given_later():
    class Mine(torch.nn.Sequential):
        def __init__(self, hidden=8, squash=False):
            super().__init__(torch.nn.Linear(2, hidden), torch.nn.Tanh() if squash else torch.nn.ReLU())

    network, x = Mine(4, squash=True), torch.randn(5, 2)
    with pytest.warns(UserWarning, match="does not keep hidden, squash"):
        tp.save_checkpoint(network, "new/mine.pt")
    with pytest.raises(ValueError, match="may need options"):
        tp.load_checkpoint("new/mine.pt", [Mine])
    assert torch.equal(
        tp.load_checkpoint("new/mine.pt", [Mine], {"hidden": 4, "squash": True})(x), network(x)
    )


@pytest.mark.filterwarnings("ignore:.*weight_norm.*deprecated")
@pytest.mark.parametrize("apply", [torch.nn.utils.parametrizations.weight_norm, torch.nn.utils.weight_norm])
@pytest.mark.parametrize("dim", [0, 1, None])
def test_weight_norm_that_was_applied_later_is_merged(apply, dim):
    network = tp.UnfoldedNet(1, 4)
    apply(network.reader.embed, dim=dim)
    for parameter in network.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    tp.save_checkpoint(network, "network.pt")
    inputs = tp.QAM(4).sample((3, 2)), tp.Rayleigh(2, 8)(), 5.0
    torch.testing.assert_close(tp.load_checkpoint("network.pt")(*inputs), network(*inputs))
