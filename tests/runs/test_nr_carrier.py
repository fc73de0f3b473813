"""Files from before the stream of an NR carrier was measured. All but format 3 are from release 0.2.0."""

import shutil
from pathlib import Path

import pytest
import torch

import torchprecode as tp
from torchprecode.lightning import sweep

STORED = Path(__file__).parent / "nr_carrier"
SETTINGS = {"channel_model": "multipath:num_taps=4", "num_users": 2, "num_antennas": 4, "num_vectors": 132}
CARRIER = "nr:bandwidth_mhz=5,spacing_khz=30"


def run(out, channels, waveform=CARRIER, **options):
    return sweep(
        ["wf:aclr_db=45"], [10], waveform=waveform, channels=channels, out=out, **SETTINGS, **options
    )


@pytest.mark.parametrize("name", ["format-2", "format-3"])
def test_an_old_folder_opens_and_is_never_extended(name, tmp_path):
    out = shutil.copytree(STORED / name, tmp_path / "run")
    results = tp.SweepResults.load(out)
    assert results.rows[0]["aclr_db"] > 40
    assert len(results.rows[0]["spectrum_db"]) == 80
    assert "counts only the amplifiers' spectral regrowth" in str(results)
    for options in {}, {"resume_anyway": True}, {"waveform": tp.OFDM.nr(5, 30)}:
        with pytest.raises(ValueError, match=r"must not be mixed.*start_over"):
            run(out, 3, **options)
    assert (out / "run.json").read_bytes() == (STORED / name / "run.json").read_bytes()


@pytest.mark.slow
def test_a_folder_that_starts_over_resumes(tmp_path):
    out = shutil.copytree(STORED / "format-2", tmp_path / "run")
    run(out, 1, start_over=True)
    assert run(out, 2).rows == run(None, 2).rows == tp.SweepResults.load(out).rows


def test_an_old_carrier_gets_its_bandwidth():
    carrier, other = torch.load(STORED / "waveforms.pickle", weights_only=False)
    assert (carrier.bandwidth_mhz, other.bandwidth_mhz) == (5, None)
    assert tp.load_checkpoint(STORED / "waveform.pt").bandwidth_mhz == 5
