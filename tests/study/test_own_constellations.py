"""Sweeps in which a scheme sends its own constellation, and has its own receiver."""

import pytest
import torch
from users_parts import Mapper, Rescaled, TableReceiver

import torchprecode as tp
from torchprecode import cli
from torchprecode.lightning import sweep

LINK = {"num_users": 2, "num_antennas": 8, "channels": 3, "num_vectors": 128}
WIENER = tp.PerChannel(tp.Wiener)


def rows_of(results, label):
    return [row | {"scheme": ""} for row in results.rows if row["scheme"] == label]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"waveform": "ofdm:num_subcarriers=8"},
        {"estimator": "semi-analytic", "csi_error": 0.05},
        {"receiver": "pilots", "gaussian_inputs": True, "noise_draws": 2},
        {"constellation": "gaussian"},
    ],
    ids=str,
)
def test_each_curve_equals_the_sweep_of_its_own_constellation(settings):
    mixed = sweep(["wf:sends=64qam,label=a", "wf", "wf:sends=8psk,label=b"], [5, 15], **LINK | settings)
    for label, change in ("a", {"constellation": "64qam"}), ("wf", {}), ("b", {"constellation": "8psk"}):
        alone = sweep(["wf"], [5, 15], **LINK | settings | change)
        assert rows_of(mixed, label) == rows_of(alone, "wf")
    assert "a" in str(mixed)


def test_all_constellations_get_the_same_channels_and_noise():
    seen = []

    def silent(s, h, power):
        seen.append(h)
        return 1e-20 * s @ h.conj()

    def receiver(r):
        seen.append(r)
        return r

    schemes = {"4": tp.Transceiver(tp.QAM(4), silent), "256": tp.Transceiver(tp.QAM(256), silent)}
    sweep(schemes, [0], receiver=receiver, **LINK)
    first_h, first_noise, second_h, second_noise = seen
    assert torch.equal(first_h, second_h)
    assert torch.equal(first_noise, second_noise)


def test_the_precoder_gets_the_transceivers_constellation_and_the_sweeps_context():
    seen = {}

    def precoder(s, h, power, constellation, pa, error_var):
        seen.update(points=constellation.points, pa=pa, error_var=error_var)
        return 0.1 * s @ h.conj()

    transceiver = tp.Transceiver(Mapper(8), precoder)
    sweep({"own": transceiver}, [5], pa="rapp", csi_error=0.1, **LINK)
    torch.testing.assert_close(seen["points"], transceiver.points)
    assert isinstance(seen["pa"], tp.RappPA)
    assert (seen["error_var"] > 0).all()


@pytest.mark.parametrize("settings", [{}, {"double": True}], ids=str)
def test_the_receivers_soft_bits_give_the_rate_and_the_decisions(settings):
    qpsk = tp.QAM(4)
    receivers = {
        "exact": None,
        "untrained": tp.LearnedSoftBits(),
        "inverted": lambda r, noise_var: -tp.SoftBits(qpsk)(r, noise_var),
        "deaf": lambda r, noise_var: torch.zeros(*r.shape, 2),
    }
    schemes = {label: tp.Transceiver(qpsk, WIENER, each) for label, each in receivers.items()}
    results = sweep(schemes, [0], **LINK | settings)
    ber, rate = (
        {label: results.curve(label, column)[0] for label in schemes} for column in ("ber", "sum_rate")
    )
    assert ber["untrained"] == ber["exact"] == pytest.approx(1 - ber["inverted"])
    assert rate["untrained"] == pytest.approx(rate["exact"], rel=1e-5)
    assert rate["deaf"] == pytest.approx(0, abs=1e-5)
    assert rate["exact"] > 2


@pytest.mark.slow
def test_a_folder_is_extended_and_refuses_a_change_of_any_part():
    def run(transceiver, channels=3, out="run"):
        return sweep({"own": transceiver, "wf": "wf"}, [5], out=out, **LINK | {"channels": channels})

    transceiver = tp.Transceiver(tp.LearnedConstellation(tp.PSK(8)), Rescaled(), tp.LearnedSoftBits(4))
    run(transceiver, channels=2)
    tp.save_checkpoint(transceiver, "own.pt")
    extended = run(tp.load_checkpoint("own.pt", [Rescaled]))
    assert extended.curve("own", "bit_errors") == run(transceiver, out=None).curve("own", "bit_errors")
    assert tp.SweepResults.load("run").curve("own", "bits") == [3 * 128 * 2 * 3]
    for part in "constellation", "precoder", "receiver":
        changed = tp.load_checkpoint("own.pt", [Rescaled])
        next(getattr(changed, part).parameters()).data += 0.01
        with pytest.raises(ValueError, match=f"own.*{part}"):
            run(changed)


@pytest.mark.slow
def test_the_command_sweeps_a_checkpoint_with_the_users_classes():
    transceiver = tp.Transceiver(Mapper(8), Rescaled(), TableReceiver())
    tp.save_checkpoint(transceiver, "own.pt", {})
    classes = "users_parts.Mapper,users_parts.Rescaled,users_parts.TableReceiver"
    flags = "--power-db 5 --num-users 2 --num-antennas 8 --channels 3 --num-vectors 128 --out run"
    assert (
        cli.main(["sweep", "--schemes", f"own.pt:class={classes},label=own", "zf:sends=qpsk", *flags.split()])
        == 0
    )
    results = tp.SweepResults.load("run")
    assert results.curve("own", "ber") == sweep({"own": transceiver}, [5], **LINK).curve("own", "ber")
    assert results.curve("zf:sends=qpsk", "bits") == [3 * 128 * 2 * 2]
    assert cli.main(["sweep", "--config", "run/config.yaml", "--out", "run"]) == 0


class Overridden(tp.Transceiver):
    def forward(self, s, h, power):
        return 2 * super().forward(s, h, power)


@pytest.mark.parametrize(
    ("scheme", "settings", "message"),
    [
        ("wf:sends=gaussian", {}, "sends: expected a constellation such as 16qam"),
        ("wf:sends=64", {}, "a name like 16qam"),
        ("three.pt:sends=64qam", {}, "holds its own constellation"),
        ("three.pt", {"estimator": "semi-analytic"}, "estimator: expected monte-carlo"),
        ("three.pt", {"waveform": "ofdm"}, "Wiener"),
        ("unfolded-16qam:sends=64qam", {}, r"expected points of QAM\(16\)"),
        (Overridden(tp.QAM(4), WIENER), {}, "without a forward of its own"),
    ],
)
def test_what_cannot_work_is_refused(scheme, settings, message):
    tp.save_checkpoint(tp.Transceiver(tp.QAM(4), WIENER, tp.LearnedSoftBits()), "three.pt")
    with pytest.raises((TypeError, ValueError), match=message):
        sweep({"own": scheme}, [5], **LINK | settings)
