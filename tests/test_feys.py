"""A small version of the comparison with Feys et al."""

import re

import pytest

from experiments import feys


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the pretrained network", "ignore:polynomial_rate")
def test_the_table_ranks_the_schemes_and_its_two_gains_agree(capsys, monkeypatch):
    monkeypatch.setattr(feys, "NUM_VECTORS", 500)
    feys.compare(num_users=2, snr_db=30, channels=2)
    lines = capsys.readouterr().out.splitlines()
    gains = {line.split(" | ")[0][2:]: list(map(float, re.findall(r"(\S+) ±", line))) for line in lines}
    for label in "edge-gnn", "distortion-aware", "Gradient ascent":
        simulated, closed_form = gains[label]
        assert simulated == pytest.approx(closed_form, abs=0.7)
    ranking = ["Predistorted zero forcing", "edge-gnn", "distortion-aware", "Predistorted NL-RCE"]
    assert sorted(ranking, key=gains.get) == ranking


@pytest.mark.slow
def test_the_other_links_differ_from_the_training_as_their_labels_say():
    links = dict(feys.other_links(8))
    gains = links["64×2, gains 20 dB apart"].estimate.abs().square().mean((0, 2))
    assert gains[0] / gains[1] == pytest.approx(100, rel=0.2)
    link = links["64×4, estimate with an NMSE of 0.1"]
    correlation = (link.h * link.estimate.conj()).mean().abs() / link.estimate.abs().square().mean()
    assert correlation**2 == pytest.approx(0.9, abs=0.04)
