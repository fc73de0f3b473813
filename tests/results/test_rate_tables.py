"""The tables and figures of a study of rates, and the mark of a missed ACLR limit."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import torchprecode as tp
from torchprecode.cli import main
from torchprecode.lightning import sweep
from torchprecode.results._report import overlay

from helpers import table

SMALL = {"num_users": 2, "num_antennas": 8, "num_vectors": 128, "channels": 3}
WIDEBAND = SMALL | {"waveform": "ofdm:num_subcarriers=16"}
# Only the first misses its limit: the second has a lower limit, and the last has no amplifier.
SCHEMES = ["wf", "wf:aclr_db=25", "wf:backoff_db=12", "wf-no-pa"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.slow
def test_a_table_of_rates_has_a_column_per_power_and_varied_value():
    results = sweep(SCHEMES, [0, 10], constellation="gaussian", vary={"csi_error": [0, 0.1]}, **WIDEBAND)
    caption, groups, head, *lines = str(results).splitlines()
    assert caption == "Fair rate (bits per channel use)"
    assert groups.split() == ["csi_error=0", "csi_error=0.1"]
    assert re.split("  +", head) == ["scheme", *["0 dB", "10 dB"] * 2, "min. ACLR"]
    rows = results.select(scheme="wf").rows
    cells = [f"{row['fair_rate']:.2f}*" for row in rows] + [f"{min(row['aclr_db'] for row in rows):.2f}*"]
    assert lines[0].split() == ["wf", *cells]
    assert lines[4] == "* The ACLR is below the limit of 45 dB."
    assert "<tr><td>wf</td>" + "".join(f"<td>{cell}</td>" for cell in cells) in results._repr_html_()
    assert " & ".join(["wf", *cells]).replace("*", r"\rlap{$^*$}") in results.to_latex()
    assert f"wf & {rows[0]['sum_rate']:.2f}" in results.to_latex(column="sum_rate")


def with_notes(from_table, results):
    """A table that is read without its run folder lacks only the note on what the ACLR counts."""
    (note,) = results.notes
    return f"{from_table}\n\n{note}"


@pytest.mark.slow
def test_a_missed_limit_is_marked_in_every_table():
    results = sweep(SCHEMES, [0, 8, 16, 24], estimator="semi-analytic", out="run", **WIDEBAND)
    for name in "results", "needed":
        verdicts = {
            (row["scheme"], row["aclr_limit_db"], row["misses_aclr"]) for row in table(f"run/{name}.csv")
        }
        assert verdicts == set(
            zip(SCHEMES, ["45.0", "25.0", "45.0", ""], ["True", *["False"] * 3], strict=True)
        )
    for text, separator in (str(results), "\n"), (results._repr_html_(), "<tr>"), (results.to_latex(), "\n"):
        rows = [row.partition("</tr>")[0] for row in text.split(separator) if "wf" in row][:4]
        assert ["*" in row for row in rows] == [True, False, False, False]

    results.to_pandas().drop(columns=["aclr_limit_db", "misses_aclr"]).to_csv("old.csv", index=False)
    assert str(overlay([Path("run/results.csv")])) == str(results)
    assert with_notes(overlay([Path("old.csv")]), results) == str(results)


def test_a_folder_of_an_earlier_release_is_marked(root):
    results = tp.SweepResults.load(root / "tests/releases/0.2.0/sweep-wideband")
    verdicts = [(row["misses_aclr"], row["aclr_db"] < row["aclr_limit_db"]) for row in results.rows]
    assert (True, True) in verdicts
    assert all(marked == misses for marked, misses in verdicts)


def test_a_rate_objective_makes_a_study_of_rates():
    results = sweep(["wmmse"], [0, 8, 16], constellation="qpsk", estimator="semi-analytic", **SMALL)
    assert str(results).startswith("Fair rate")
    assert "power in dB for BER 1e-2" in str(results)
    assert "Fair rate" in results.to_latex()
    assert "BER 1e-2" in sweep(["sum-rate"], [0], **SMALL).to_latex()


def test_many_powers_and_values_give_narrow_tables():
    results = sweep(["wf"], ["0:1:19"], constellation="gaussian", vary={"seed": [1, 2]}, **SMALL)
    lines = [line.split() for line in str(results).splitlines() if line.startswith("wf, seed=2")]
    assert lines[0][2:] + lines[1][2:] == [
        f"{rate:.2f}" for rate in results.select(seed=2).curve("wf", "fair_rate")
    ]


@pytest.mark.slow
@pytest.mark.figures
def test_the_figures_of_a_study_of_rates():
    results = sweep(SCHEMES, [0, 10, 20], constellation="gaussian", out="run", **WIDEBAND)
    powers = [f"fair_rate_vs_{kind}_db" for kind in ("available", "radiated", "consumed")]
    expected = {*powers, "sum_rate_vs_available_db", "rates", "aclr", "spectrum", "peaks"}
    assert {path.stem for path in Path("run").glob("*.png")} == expected

    ax = results.plot()
    assert ax.lines[0].get_ydata().tolist() == results.curve("wf", "fair_rate")
    assert legend(ax)[-1] == "ACLR below 45 dB"
    rates, fractions = results.plot_rates(20).lines[0].get_data()
    assert np.interp(0.05, fractions, rates) == pytest.approx(results.rows[2]["edge_rate"])
    assert results.plot_aclr().lines[0].get_xdata()[0] == results.rows[1]["worst_aclr_db"]
    assert results.plot_aclr().get_xlim()[1] <= 70

    shutil.copy("run/results.csv", "alone.csv")
    assert main(["plot", "alone.csv", "--out", "figures"]) == 0
    assert Path("figures/fair_rate_vs_available_db.png").exists()
    assert with_notes(overlay([Path("alone.csv")]), results) == str(results)


@pytest.mark.slow
def test_the_power_for_a_rate_is_drawn_against_a_varied_name():
    options = {"constellation": "gaussian", "num_users": 2, "num_vectors": 64, "channels": 3}
    results = sweep(["wf"], target_rate=[2, 3], vary={"num_antennas": [8, 16]}, **options)
    ax = results.plot(x="num_antennas")
    assert (ax.get_title(), legend(ax)) == (
        "At a fair rate of 2 and 3",
        [f"Wiener, fair rate {n}" for n in (2, 3)],
    )
    assert ax.lines[1].get_ydata().tolist() == [
        results.select(num_antennas=n).power_at("wf", rate=3) for n in (8, 16)
    ]
    assert results.plot().get_ylabel().startswith("Fair rate")
