"""Every example in the docstrings, the README, the manual and `experiments/` runs."""

import doctest
import importlib
import importlib.util
import json
import pkgutil
import re
import runpy
import shlex
import sys
from pathlib import Path

import nbformat
import pytest
import torch
import yaml
from lightning.pytorch import Trainer
from nbclient import NotebookClient

import torchprecode as tp
import torchprecode.lightning as tpl
from torchprecode import cli

ROOT = Path(__file__).parents[1]
NOT_IMPORTED = ("__main__", "_onnx_inverse")  # the second needs an optional package
MODULES = [
    m.name for m in pkgutil.walk_packages(tp.__path__, "torchprecode.") if not m.name.endswith(NOT_IMPORTED)
]
DOCSTRINGS = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name))
    if test.examples
]
PAGES = [ROOT / "README.md", ROOT / "checkpoints" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("test", DOCSTRINGS, ids=lambda test: test.name.removeprefix("torchprecode."))
@pytest.mark.slow
def test_docstrings(test):
    test.globs = {"tp": tp, "torch": torch, "Trainer": Trainer} | {
        name: getattr(tpl, name) for name in tpl.__all__
    }
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_pages(page):
    """A page's blocks run in order. A YAML block is saved under the name in its first line.

    In a `sh` block, every `torchprecode` command runs. A `console` block is for commands that take minutes or
    need a cluster. Its `torchprecode` commands are only parsed, and other tests run small versions of them.
    """
    names = {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        commands = re.findall(r"(?:^|\$ |-m |srun )torchprecode (.*)", code.replace("\\\n", ""), re.M)
        if "tp.save_recording(" in code and importlib.util.find_spec("sigmf") is None:
            continue
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "yaml":
            Path(code.split()[1]).write_text(code)
        elif language == "sh":
            assert all(cli.main(shlex.split(command, comments=True)) == 0 for command in commands)
        elif language == "console":
            for command, *flags in (shlex.split(command, comments=True) for command in commands):
                cli._parser(command).parse_args(flags)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


@pytest.fixture
def output_of(capsys, monkeypatch):
    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(str(ROOT / "experiments" / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def first_number(output, label):
    return float(re.search(rf"^{label} +(-?[\d.]+)", output, re.M)[1])


@pytest.mark.slow
def test_the_complexity_table(output_of):
    output = output_of("complexity.py", "--schemes", "wf", "--num-users", 2, "--num-antennas", 8)
    assert re.search(r"^\| `wf` \| [\d,]+ \| 128 \|", output, re.M)


@pytest.mark.slow
def test_table_amplifier(output_of):
    differences_db = re.findall(r"\(([-+][\d.]+)\)", output_of("table_amplifier.py"))
    assert len(differences_db) == 18
    assert all(abs(float(difference)) < 0.5 for difference in differences_db)


@pytest.mark.slow
def test_watch_a_fit(output_of):
    assert 0.11 < first_number(output_of("watch_a_fit.py"), "restored f =") < 0.14


@pytest.mark.slow
@pytest.mark.parametrize("config", sorted((ROOT / "experiments").glob("*.yaml")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::torchprecode.ConvergenceWarning")
def test_a_small_version_of_each_config_runs(config):
    settings = yaml.load(config.read_text("utf-8"), yaml.BaseLoader)  # which leaves a range as text
    if settings.get("channel_model") == "umi":
        pytest.importorskip("sionna.phy")
    small = {"channels": 1, "num_vectors": 64, "num_users": 2, "num_antennas": 16, "power_db": [8, 12]}
    varied = settings.get("vary", {})
    settings |= {name: value for name, value in small.items() if name not in varied}
    Path("small.yaml").write_text(yaml.safe_dump(settings))
    assert cli.main(["sweep", "--config", "small.yaml", "--out", "run"]) == 0
    results = tp.SweepResults.load("run")
    assert (len(results.schemes), len(results.varied)) == (len(settings["schemes"]), len(varied))


@pytest.mark.slow
def test_the_notebook_trains_a_network_to_near_nlrce():
    notebook = nbformat.read(ROOT / "experiments" / "tour.ipynb", as_version=4)
    check = "[results.power_at(name, 1e-3) for name in ('NL-RCE', 'mine', 'untrained')]"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    NotebookClient(notebook, timeout=300).execute()
    shown = {
        kind for cell in notebook.cells for out in cell.get("outputs", ()) for kind in out.get("data", ())
    }
    assert {"text/html", "image/png"} <= shown
    nlrce, trained, untrained = json.loads(notebook.cells[-1].outputs[0].data["text/plain"])
    assert trained < min(nlrce + 0.3, untrained - 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("public", [False, True])
def test_measured_amplifier(output_of, request, public):
    output = output_of(
        "measured_amplifier.py",
        *[request.getfixturevalue("public_data") / "opendpd-dpa200"] if public else [],
    )
    assert first_number(output, "NMSE on the test samples:") <= -34.8
    folder = Path("runs/measured", "opendpd-dpa200" if public else "synthetic")
    plain, predistorted = (
        tp.SweepResults.load(folder / name).curve("NL-RCE", "aclr_db") for name in ("plain", "predistorted")
    )
    assert max(plain) < 40 < 45 < min(predistorted)


@pytest.mark.slow
def test_train_your_own(output_of):
    output = output_of("train_your_own.py")
    assert first_number(output, "mine") < first_number(output, "L-RCE") - 1


@pytest.mark.slow
def test_train_a_gnn(output_of):
    sum_rates = output_of("train_a_gnn.py").partition("Sum rate")[2]
    assert first_number(sum_rates, "mine") > 0.93 * first_number(sum_rates, "WMMSE")
    assert first_number(sum_rates, "mine") > 1.1 * first_number(sum_rates, "RZF")


@pytest.mark.slow
def test_learned_constellation(output_of):
    output = output_of("learned_constellation.py", "--steps", 20, "--channels", 4)
    assert first_number(output, r"learned points \+ learned receiver") < first_number(output, "64QAM") - 0.1


@pytest.mark.slow
def test_coded_link(output_of):
    pytest.importorskip("sionna.phy")
    rates = torch.tensor(
        [[float(x) for x in line.split()[1:]] for line in output_of("coded_link.py").splitlines()[2:]]
    )
    assert (rates[0] > 0.3).all()
    assert (rates[-1] < 0.2).all()


@pytest.mark.slow
def test_compare_optimizers(output_of):
    rows = [line.split() for line in output_of("compare_optimizers.py").splitlines()[1:4]]
    assert [float(row[2]) for row in rows] == pytest.approx([float(rows[0][2])] * 3, rel=1e-3)
    assert max(float(row[3]) for row in rows) <= 1e-3


@pytest.mark.slow
def test_coded_ofdm(output_of):
    pytest.importorskip("sionna.phy")
    lines = output_of("coded_ofdm.py", 1).splitlines()[2:]
    cells = torch.tensor([[float(x) for x in line.split()[1:]] for line in lines])
    backed_off, filtered, ours = cells[:, ::2].sum(0)
    assert backed_off > filtered > ours
    assert cells[:, 1::2].min() > 44
