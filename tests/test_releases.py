"""What a release has promised. Its folder under `releases/` is never changed: a later release adds its own.

Each folder holds the public signatures, and files that the release wrote:

- `sweep/` is a sweep stopped half-way, and `expected.csv` what it gives once it has been resumed.
  Others have a suffix, as `sweep-wideband/` and `expected-wideband.csv` do.
- `search/`, from 0.2.0 on, is a finished search.
- `train/` is a training stopped after its first epoch.
- `modules/` has a checkpoint of each kind, and `outputs.pt` has inputs with what each module made of them.
"""

import inspect
import json
import shutil
from pathlib import Path

import pytest
import torch
from lightning.pytorch import LightningModule
from torch.testing import assert_close

import torchprecode as tp
import torchprecode.lightning as tpl
from torchprecode import cli

from helpers import table

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
HOOKS = set(dir(LightningModule)) - {"forward"}  # they are inherited, whether or not we override them
each = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def interface():
    """The parameters of every public callable, and the flags of every command."""
    found = {name: getattr(package, name) for package in (tp, tpl) for name in package.__all__}
    found |= {f"losses.{name}": getattr(tp.losses, name) for name in tp.losses.__all__}
    for name, thing in list(found.items()):
        for base in getattr(thing, "__mro__", ()):
            if base.__module__.startswith("torchprecode"):
                members = [member for member in vars(base) if member[0] != "_" and member not in HOOKS]
                found |= {f"{name}.{member}": getattr(thing, member) for member in members}
    listed = {
        name: [f"{p.name} {p.kind.name} {p.default!r}" for p in inspect.signature(thing).parameters.values()]
        if callable(thing) and not name.endswith("Warning")
        else []
        for name, thing in found.items()
    }
    flags = {f"torchprecode {name}": cli._parser(name)._option_string_actions for name in cli._COMMANDS}
    return listed | {command: sorted(actions) for command, actions in flags.items()}


@each
def test_its_programs_still_bind(release):
    now = interface()
    for name, parameters in json.loads((release / "interface.json").read_text()).items():
        for index, parameter in enumerate(parameters):  # what was required may have got a default
            if parameter.endswith("_empty'>"):
                start = parameter.removesuffix("<class 'inspect._empty'>")
                parameters[index] = next((new for new in now[name] if new.startswith(start)), parameter)
        positional = [parameter for parameter in parameters if "POSITIONAL_OR" in parameter]
        assert now[name][: len(positional)] == positional, name
        assert set(parameters) <= set(now[name]), name
        assert not any(
            new.endswith("_empty'>") and "VAR_" not in new for new in set(now[name]) - set(parameters)
        )


def folders(pattern):
    found = [folder for release in RELEASES for folder in sorted(release.glob(pattern))]
    return pytest.mark.parametrize("folder", found, ids=lambda path: f"{path.parent.name}/{path.name}")


@folders("sweep*")
@pytest.mark.slow
def test_its_sweep_opens_and_resumes(folder):
    shutil.copytree(folder, "run")
    finished = table(folder.with_name(f"{folder.name.replace('sweep', 'expected')}.csv"))
    assert not tp.SweepResults.load("run").complete
    assert cli.main(["sweep", "--config", "run/config.yaml", "--out", "run"]) == 0
    for ours, expected in zip(table("run/results.csv"), finished, strict=True):
        assert (ours["scheme"], ours["bits"]) == (expected["scheme"], expected["bits"])
        assert float(ours["ber"]) == pytest.approx(float(expected["ber"]), rel=0.01)


@folders("search")
def test_its_search_opens_whole(folder):
    for ours, expected in zip(
        tp.SweepResults.load(folder).needed(), table(folder / "needed.csv"), strict=True
    ):
        for name in "available_db", "available_high", "gap_low", "sum_rate":
            assert ours[name] == (pytest.approx(float(expected[name]), abs=0.01) if expected[name] else None)


@each
def test_its_training_resumes(release):
    shutil.copytree(release / "train", "run")
    assert cli.main(["train", "--config", "run/config.yaml", "--out", "run"]) == 0
    assert torch.load("run/last.ckpt", weights_only=True)["epoch"] == 1


@each
@pytest.mark.slow
def test_its_checkpoints_give_the_same_outputs(release):
    for name, (inputs, output) in torch.load(release / "outputs.pt", weights_only=True).items():
        assert_close(tp.load_checkpoint(release / "modules" / name)(*inputs), output, atol=1e-2, rtol=0)
