"""Writes `releases/<version>/` for `test_releases.py`. Run it once, as the last step of a release."""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import torch
from contract import MODULES, Case

import torchprecode as tp
from torchprecode import cli
from torchprecode.lightning import FitModule, SweepModule, TrainModule

from helpers import problem, trainer

SMALL = "--num-users 2 --channels 4 --batch-size 2 --num-vectors 500 --pa rapp:smoothness=3 --seed 7"
SWEEPS = {
    "": "--schemes wf lrce:user_gains=0.5 --vary num_antennas=8,12 lam=0.2 --channel-model rician "
    "--csi-error 0.01 --path-loss-db 0 6 --antenna-limits 1 2 --receiver pilots --gaussian-inputs",
    "-wideband": "--schemes clip-filter nlrce:leakage_price=100 --num-antennas 8 --predistort "
    "--waveform ofdm:num_subcarriers=16 --channel-model multipath:num_taps=2",
    "-nr": "--schemes unfolded-cell wf:aclr_db=45 --num-antennas 8 --csi-error 0.01 --pa clipping "
    "--waveform nr:bandwidth_mhz=5,spacing_khz=30 --channel-model multipath:num_taps=2",
}
SEARCH = f"sweep {SMALL} --schemes zf wf --num-antennas 32 --target-ber 1e-2 --out search"
TRAIN = "train --network UnfoldedNet:num_layers=1,width=2 --epochs 2 --steps-per-epoch 2 --scenarios"
SCENARIO = '{"num_users": 2, "num_antennas": 8, "power_db": [4, 16]}'


def stopped(arguments, out, module, hook, when):
    """Run a command, press Ctrl-C when `when(module, batch_idx)`, and keep what is needed to resume."""

    def interrupt(self, batch, batch_idx, *_):
        if when(self, batch_idx):
            raise KeyboardInterrupt

    with (
        mock.patch.object(module, hook, interrupt),
        mock.patch("torchprecode.lightning._sweep._SAVE_EVERY", 0),
    ):
        assert cli.main([*arguments, "--out", out]) == 130
    tidy(out)


def tidy(out):
    shutil.rmtree(f"{out}/logs")
    Path(out, ".lock").unlink(missing_ok=True)


def freeze_modules():
    """Every module of the contract suite that takes inputs, and amplifiers that have been fitted."""
    cases = {name: Case(name, torch.complex128) for name in MODULES}
    modules = {name: (case.build(), case.inputs) for name, case in cases.items() if case.inputs}
    (s, h), ramp = problem(vectors=3), torch.linspace(0, 1, 9)
    x = 0.5 * tp.OFDM(256).modulate(tp.QAM(64).sample((1, 256, 1)))[0]
    recorded = tp.MemoryPolynomialPA(3, 3).fit(x, tp.RappPA()(x + 0.1 * x.roll(1, 0), 1.0))
    modules |= {
        "fitted PolynomialPA": (tp.PolynomialPA(3).fit(ramp, ramp - 0.2j * ramp**3), (h, 9.0)),
        "fitted MemoryPolynomialPA": (recorded, (x[:32], 4.0)),
        "Predistorted with memory": (tp.Predistorted(recorded), (x[:32], 4.0)),
    }

    Path("modules").mkdir()
    outputs = {}
    for name, (module, inputs) in modules.items():
        tp.save_checkpoint(module, f"modules/{(file := name.replace(' ', '-') + '.pt')}")
        outputs[file] = inputs, module(*inputs).detach()
    (run := trainer()).fit(fit := FitModule(tp.LRCE(h, 9.0)))
    run.save_checkpoint("modules/FitModule.ckpt")
    torch.save(outputs | {"FitModule.ckpt": ((s,), fit(s).detach())}, "outputs.pt")


if __name__ == "__main__":
    from test_releases import interface

    torch.manual_seed(0)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("interface.json").write_text(json.dumps(interface(), indent=1))
        for suffix, flags in SWEEPS.items():
            command = f"sweep {SMALL} --power-db 4 9 {flags}".split()
            stopped(command, f"sweep{suffix}", SweepModule, "on_test_batch_start", lambda _, step: step == 3)
            cli.main([*command, "--out", "whole"])
            shutil.move("whole/results.csv", f"expected{suffix}.csv")
            shutil.rmtree("whole")
        with mock.patch("torchprecode.lightning._sweep.write_figures", return_value={}):
            cli.main(SEARCH.split())
        tidy("search")
        stopped(
            [*TRAIN.split(), SCENARIO],
            "train",
            TrainModule,
            "on_train_batch_start",
            lambda m, _: m.current_epoch,
        )
        # Lightning notes the absolute path of each checkpoint, which means nothing elsewhere.
        torch.save(torch.load("train/last.ckpt") | {"callbacks": {}}, "train/last.ckpt")
        freeze_modules()
        shutil.copytree(scratch, Path(__file__).parent / "releases" / tp.__version__)
