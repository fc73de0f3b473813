"""The help of the commands, and the list of components."""

import os
import re
import shlex
import subprocess
import sys
from dataclasses import fields

import pytest

from torchprecode import cli
from torchprecode._registry import named
from torchprecode.cli._docstrings import argument_meanings
from torchprecode.config._settings import SweepSettings, TrainSettings
from torchprecode.lightning import sweep


@pytest.fixture
def listed(capsys):
    def run(*arguments):
        assert cli.main(["list", *arguments]) == 0
        return " ".join(capsys.readouterr().out.split())

    return run


@pytest.mark.parametrize("command", cli._COMMANDS)
def test_each_command_has_examples_that_it_accepts(command):
    parser = cli._parser(command)
    examples = re.findall(rf"^  torchprecode {command} (.*)", parser.format_help(), re.M)
    assert examples
    for example in examples:
        parser.read_flags(shlex.split(example))


@pytest.mark.parametrize("command", cli._COMMANDS)
def test_each_flag_is_explained_in_sentences(command):
    for action in cli._parser(command)._actions:
        assert re.fullmatch(r"[A-Z][^$]+ [^$]+\.", action.help), action.dest


@pytest.mark.parametrize(("command", "settings"), [("sweep", SweepSettings), ("train", TrainSettings)])
def test_each_setting_stands_under_its_topic(command, settings):
    sections = dict(re.findall(r"^(\w.*):\n((?:  .*\n)+)", cli._parser(command).format_help(), re.M))
    for setting in fields(settings):
        if setting.metadata["type"] is not None:
            assert f"  --{setting.name.replace('_', '-')} " in sections[setting.metadata["topic"]]


@pytest.mark.parametrize("kind", ["scheme", "pa", "channel_model", "waveform", "receiver", "network"])
def test_every_name_is_listed_and_described(kind, listed):
    everything = listed()
    for name in named(kind):
        assert f" {name} " in everything
        assert listed(name).startswith(f"{name}, one of the ")


def test_a_scheme_shows_the_options_of_its_flat_and_its_wideband_form(listed):
    flat, wideband = listed("nlrce").split("nlrce, one of the schemes for the wideband link")
    assert "solver (default: halving)" in flat
    assert "aclr_db (" not in flat
    assert "aclr_db (" in wideband
    assert " power (" not in flat + wideband
    assert "filter (default: zero-forcing)" in listed("zf")
    assert "It has no options." in listed("clipping")
    assert "rapp" not in listed("schemes")


def test_meanings_come_from_the_docstrings_of_a_class_and_its_bases():
    class Base:
        """A base class.

        Args:
            tol: The tolerance.
            steps: An outdated text.
        """

    class Derived(Base):
        """A derived class.

        Args:
            steps: The number of steps. Note: it is
                limited: at most 10.

        Example:
            other: No argument.
        """

    expected = {"tol": "The tolerance.", "steps": "The number of steps. Note: it is limited: at most 10."}
    assert argument_meanings(Derived) == expected


def test_each_wideband_filter_has_its_own_summary(listed):
    wideband = listed("schemes").split("for the wideband link")[1]
    for line in "wf The Wiener filter", "rzf Regularised zero forcing", "wmmse-no-pa The weighted MMSE":
        assert f" {line} " in wideband


def test_an_example_has_the_syntax_of_the_place_where_it_is_shown():
    in_python, flags = " ".join(sweep.__doc__.split()), cli._parser("sweep").format_help()
    assert '"num_antennas": [32, 64]' in in_python
    assert "num_antennas=32,64" not in in_python
    assert "num_antennas=32,64" in flags


@pytest.mark.slow
def test_a_new_process_knows_every_kind_of_component(python):
    """In the process of the tests, other imports have already registered all names."""
    script = """
from torchprecode.cli._listing import KINDS, listing
for kind in KINDS:
    print(listing(kind))
"""
    assert "channel estimators (--channel-estimator): pilots" in " ".join(python("-c", script).stdout.split())


@pytest.mark.slow
def test_a_closed_pipe_ends_the_list_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "torchprecode", "list"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, timeout=120)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")
