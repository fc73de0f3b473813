"""The shape of the package: its layers, its public names and its wheel."""

import ast
import inspect
import re
import runpy
import shutil
from dataclasses import fields
from pathlib import Path

import pytest

import torchprecode as tp
import torchprecode.lightning as tpl
from torchprecode.config._scenario import Scenario
from torchprecode.config._settings import SweepSettings, TrainSettings

LAYERS = [
    "__main__",
    "cli",
    "lightning",
    "__init__",
    "deployment",
    "study",
    "results",
    "runs",
    "config",
    "learned",
    "io",
    "precoders",
    "optim",
    "link",
    "kernels",
]
PUBLIC = {f"torchprecode.{name}": getattr(tp, name) for name in tp.__all__ if name != "__version__"}
PUBLIC |= {f"torchprecode.lightning.{name}": getattr(tpl, name) for name in tpl.__all__}


def test_imports_point_down_the_layers(root):
    def depth(part):
        return LAYERS.index(part) if part in LAYERS else len(LAYERS)  # top-level helpers are lowest

    for path in (root / "torchprecode").rglob("*.py"):
        layer = path.relative_to(root).with_suffix("").parts[1]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("torchprecode"):
                target = [*node.module.split("."), "__init__"][1]
                assert depth(target) >= depth(layer), f"{path} imports {node.module}"
                assert (layer, target) != ("optim", "link"), "the optimizers know nothing of radio"


@pytest.mark.slow
def test_importing_is_light_and_changes_no_global_state(python):
    script = """
import sys, torch, numpy, warnings
state = lambda: (torch.get_rng_state().tolist(), numpy.random.get_state()[1].tolist(), [*warnings.filters])
before = state()
import torchprecode
print(before == state(), list({"lightning", "matplotlib", "scipy", "h5py", "numba"} & set(sys.modules)))
"""
    assert python("-c", script).stdout == "True []\n"
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_fit_does_not_load_the_compiler_of_pytorch(python):
    script = """
import sys, torchprecode as tp
with tp.use_kernels(False):
    tp.LRCE(tp.Rayleigh(2, 6)(), 5.0, tol=1e-2).fit()
print("torch._dynamo" in sys.modules)
"""
    assert python("-c", script).stdout == "False\n"


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_is_documented_with_an_example(name):
    assert name.endswith("Warning") or ">>>" in inspect.getdoc(PUBLIC[name])


@pytest.mark.parametrize(
    ("settings", "pages"),
    [
        (Scenario, ["scenario-settings.md"]),
        (SweepSettings, ["scenario-settings.md", "sweep-settings.md"]),
        (TrainSettings, ["training.md"]),
    ],
)
def test_every_setting_is_in_the_manual(settings, pages, root):
    text = "".join((root / "docs" / "reference" / page).read_text("utf-8") for page in pages)
    documented = re.findall(r"`(\w+)`", text)
    assert {setting.name for setting in fields(settings)} <= set(documented)


def test_the_api_page_lists_every_public_name_under_its_topic(root):
    topics = runpy.run_path(str(root / "docs" / "api.py"))["names_by_topic"]()
    assert sorted(name for names in topics.values() for name in names) == sorted(PUBLIC)
    assert "torchprecode.LRCE" in topics["Linear precoders"]
    assert "torchprecode.BlindGain" in topics["Receivers"]
    assert "torchprecode.lightning.sweep" in topics["Sweeps and results"]


def test_a_new_folder_becomes_a_topic_of_the_api_page(root):
    topic_of = runpy.run_path(str(root / "docs" / "api.py"))["topic_of"]
    assert topic_of("torchprecode.link.channel_estimators._pilots") == "Channel estimators"
    assert topic_of("torchprecode.link.channels._new") == "Channels"


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(root, python, monkeypatch):
    python("-m", "build", "--no-isolation", "--outdir", "dist", root)  # by way of the source archive
    (wheel,) = Path("dist").glob("*.whl")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "--target", "site", wheel)
    monkeypatch.setenv("PYTHONPATH", str(Path("site").resolve()))
    script = "import torchprecode as tp; print(tp.__file__, type(tp.pretrained('linear')).__name__)"
    assert python("-c", script).stdout == f"{Path('site/torchprecode/__init__.py').resolve()} LinearNet\n"
    assert python("-m", "torchprecode", "--version").stdout.split() == ["torchprecode", tp.__version__]
    flags = ["--schemes", "unfolded", "linear", "--power-db", 5, "--channels", 1]
    assert "Results:" in python("site/bin/torchprecode", "sweep", *flags).stdout
    assert Path("site/torchprecode/py.typed").exists()


TOY = """
from torchprecode._registry import register
from torchprecode.precoders._base import Precoder


@register("scheme", "toy")
class Toy(Precoder):
    def __init__(self, h, power, *, level=0.5):
        super().__init__(h, power)
        self.level = level

    def precode(self, s):
        return self.level * s @ self.h.conj()
"""
USE_OF_TOY = """
import pytest, torchprecode as tp
from torchprecode import cli
assert cli.main("sweep --schemes toy:level=0.1 --power-db 5 --channels 1".split()) == 0
print(" ".join(cli._parser("sweep").format_help().split()))
tp.save_checkpoint(tp.Toy(tp.Rayleigh(2, 4)(), 1.0, level=0.25), "toy.pt")
print(tp.load_checkpoint("toy.pt"))
raise SystemExit(pytest.main(["-q", "-k", "Toy", "tests/test_module_contract.py"]))
"""


@pytest.mark.slow
def test_a_new_precoder_is_one_file_and_one_export(root, python, monkeypatch):
    for part in "torchprecode", "tests":
        shutil.copytree(root / part, part)
    Path("torchprecode/precoders/_toy.py").write_text(TOY)
    with Path("torchprecode/__init__.py").open("a") as file:
        file.write("from torchprecode.precoders._toy import Toy\n__all__ += ['Toy']\n")
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    output = python("-c", USE_OF_TOY).stdout
    for expected in "toy:level=0.1", " toy, ", "Toy(h: (2, 4), level=0.25)", "6 passed":
        assert expected in output
