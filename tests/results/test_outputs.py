"""Tables, figures and labels as people meet them: in spreadsheets, in any script, and on Windows."""

import csv
import io
import os
import re
import sys
import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import torchprecode as tp
from torchprecode._files import write_atomically
from torchprecode.cli import main
from torchprecode.lightning import sweep
from torchprecode.results._figures import save_figure
from torchprecode.results._labels import slug
from torchprecode.results._lettering import set_label
from torchprecode.results._report import overlay

from helpers import table

SMALL = {"num_users": 2, "num_antennas": 8, "num_vectors": 100, "channels": 2}
HEADER = "scheme,available_db,radiated_db,consumed_db,ber,ber_low,ber_high\n"


@pytest.fixture
def held(monkeypatch):
    """The names of files that another program has open, so that Windows would not replace them."""
    names, replace = set(), os.replace

    def refuse(source, target):
        if Path(target).name in names:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    monkeypatch.setattr("torchprecode._files.time.sleep", lambda _: None)
    return names


def test_a_sweep_goes_on_while_a_spreadsheet_holds_its_table(held, monkeypatch):
    def opens_the_table(s, h, power):
        if Path("run/results.csv").exists():
            held.add("results.csv")
        return tp.Wiener(h, power)(s)

    monkeypatch.setattr("torchprecode.lightning._sweep._SAVE_EVERY", 0)
    with pytest.warns(UserWarning, match="open in another program") as caught:
        sweep({"mine": opens_the_table}, [4], out="run", batch_size=1, **SMALL | {"channels": 3})
    assert sum("results.new.csv" in str(warning.message) for warning in caught) == 1
    assert [table(f"run/{name}.csv")[0]["channels"] for name in ("results", "results.new")] == ["1", "3"]
    assert tp.SweepResults.load("run").complete


def test_a_held_figure_is_set_aside_until_it_is_closed(held):
    Path("a.pdf").write_bytes(b"old")
    held.add("a.pdf")
    with pytest.warns(UserWarning, match="a.new.pdf"):
        save_figure(Figure((1, 1)), Path("a"))
    assert (Path("a.pdf").read_bytes(), Path("a.new.pdf").read_bytes()[:4]) == (b"old", b"%PDF")
    held.clear()
    save_figure(Figure((1, 1)), Path("a"))
    assert Path("a.pdf").read_bytes()[:4] == b"%PDF"
    assert sorted(path.name for path in Path().iterdir()) == ["a.pdf", "a.png"]


def test_a_record_waits_for_a_scanner_to_let_go(held, monkeypatch):
    held.add("run.json")
    with pytest.raises(PermissionError, match=r"run\.json"):
        write_atomically(Path("run.json"), "new")
    monkeypatch.setattr("torchprecode._files.time.sleep", lambda _: held.clear())
    write_atomically(Path("run.json"), "new")
    assert Path("run.json").read_text() == "new"


def test_a_greek_label_reaches_a_cp1252_pipe_and_excel(monkeypatch):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    for out, label in ("greek", "λ"), ("plain", "x"):
        assert main(f"sweep --schemes wf:label={label} --power-db 4 --channels 1 --out {out}".split()) == 0
    assert rb"\u03bb" in pipe.buffer.getvalue()
    for name in "results.csv", "users.csv":
        assert re.match(b"\xef\xbb\xbfscheme,.*\r\n\xce\xbb,", Path("greek", name).read_bytes())
        assert Path("plain", name).read_bytes().startswith(b"scheme,")


def test_a_table_gives_its_folders_curves_wherever_and_however_it_is_saved(monkeypatch):
    results = sweep({"=维纳": "wf", "wf-no-pa": "wf-no-pa"}, [0, 4.5, 9], out="run", **SMALL)
    rows = list(csv.reader(Path("run/results.csv").read_text("utf-8-sig").splitlines()))
    Path("alone.csv").write_bytes(Path("run/results.csv").read_bytes())
    german = [";".join(row).replace(".", ",") + ";" for row in [rows[0], *rows[3:0:-1], *rows[4:]]]
    Path("german.csv").write_text("\r\n".join(["My results;;", *german, ";;"]), "utf-16")
    for path in "run/results.csv", "alone.csv", "german.csv":
        found = overlay([Path(path)])
        assert {*HEADER.strip().split(","), "sum_rate"} <= found.rows[0].keys()
        assert found.rows == [
            {name: row[name] for name in found.rows[0] if row[name] is not None} for row in results.rows
        ]
        assert str(found) == str(results)

    drawn = []
    monkeypatch.setattr(
        "torchprecode.cli._commands.write_figures",
        lambda found, out, *_, **__: drawn.append((found.schemes, out)),
    )
    for arguments in "run/results.csv", "alone.csv", "run alone.csv --out both":
        assert main(["plot", *arguments.split()]) == 0
    assert [out for _, out in drawn] == [Path("run"), Path(), Path("both")]
    assert drawn[2][0][1::2] == ["run: wf-no-pa", "alone.csv: wf-no-pa"]


def test_a_table_without_its_folder_knows_the_references_without_an_amplifier():
    sweep(["wf", "wf-no-pa", "wmmse-no-pa"], [5], out="run", **SMALL)
    Path("alone.csv").write_bytes(Path("run/results.csv").read_bytes())
    assert overlay([Path("alone.csv")]).without_pa == overlay([Path("run")]).without_pa


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("scheme,available_db,user,ber\nwf,1,0,0.1", "no header with"),
        (HEADER + "wf,1,1,1,0.1,0.1", "line 2: expected 7 cells"),
        (HEADER + "wf,1,1,1,10%,0,1", "for ber, got '10%'"),
        (HEADER + "wf,1,1,1,0.1,0,1\n" * 2, "line 3: .* a second"),
        (HEADER + "é,1,1,1,0.1,0,1", "save it as CSV UTF-8"),
    ],
)
def test_a_table_that_is_not_results_names_the_cause(content, message, capsys):
    Path("t.csv").write_text(content, "cp1252")
    assert main(["plot", "t.csv"]) == 2
    assert re.fullmatch(f"torchprecode: error: t.csv.*{message}.*\n", capsys.readouterr().err)


def lettered(label):
    """The text in a figure. matplotlib warns of each box that it draws, and that is an error here."""
    set_label(text := Figure((1, 1)).text(0, 0, ""), label)
    with warnings.catch_warnings(action="error"):
        text.figure.savefig(io.BytesIO(), format="png")
    return text


def test_valid_tex_is_set_and_any_other_stays_text():
    assert lettered(r"$\lambda$").get_window_extent().width < lettered("lam").get_window_extent().width
    for label in r"$\oops$", "$x^$", "$5 to $6", "a$b", "$" + "{" * 300 + "}" * 300 + "$":
        assert (lettered(label).get_text(), lettered(label).get_parse_math()) == (label, False)


def test_another_font_fills_in_and_codes_stand_for_what_none_has():
    for label in "の 1", r"の $\lambda$":  # matplotlib's own STIX has this kana, and its default font has not
        assert (lettered(label).get_text(), lettered(label).get_parse_math()) == (label, "$" in label)
    with pytest.warns(UserWarning, match="no installed font"):
        assert lettered("a\U000e0fff").get_text() == "a<U+E0FFF>"


def test_run_names_are_readable():
    assert [slug(label) for label in ("维纳滤波", "λ", "wf-no-pa")] == ["维纳滤波", "λ", "wf-no-pa"]
    stems = [slug(label)[:-7] for label in ("维纳 A", r"$\lambda$=0.1", "lrce:lam=0.1", "nul", "CON.x")]
    assert stems == ["维纳_A", "lambda_=0.1", "lrce_lam=0.1", "nul", "CON_x"]


@given(st.sets(st.text("aAσςΣé\u0301e维./\\ _-", min_size=1, max_size=3) | st.text(min_size=1), max_size=20))
def test_run_names_are_distinct_folders_on_any_file_system(labels):
    names = {slug(label).casefold() for label in labels}
    assert len(names) == len(labels)
    assert all(re.fullmatch(r'[^\\/:*?"<>|\0- .][^\\/:*?"<>|\0- ]*', name) for name in names)
