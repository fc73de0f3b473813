"""Fit a model to an amplifier's recordings, and simulate BER and ACLR with and without predistortion.

    python experiments/measured_amplifier.py [FOLDER]

FOLDER holds `train_input.csv`, `train_output.csv`, `test_input.csv`, `test_output.csv` and `spec.json`, like
the data sets of OpenDPD. The recorded signal must be at least 200 MHz wide. Without FOLDER, the script uses a
simulated amplifier.
"""

import json
import sys
from pathlib import Path

import torch

import torchprecode as tp
from torchprecode.lightning import sweep

FOLDER = Path(sys.argv[1]) if len(sys.argv) > 1 else None
RATE = json.loads((FOLDER / "spec.json").read_text())["input_signal_fs"] if FOLDER else 800e6
OUT = Path("runs/measured", FOLDER.resolve().name if FOLDER else "synthetic")
OFDM = tp.OFDM(64, 4, spacing_khz=3000)  # 192 MHz wide; its sample rate need not be the recordings' rate


def recordings(split):
    if FOLDER:
        return [tp.load_recording(FOLDER / f"{split}_{side}.csv") for side in ("input", "output")]
    x = 0.5 * tp.OFDM(2048).modulate(tp.QAM(64).sample((1, 2048, 1)))[0]
    y = 3j * tp.RappPA(1.5)(x + 0.1 * x.roll(1, 0), power=1.0).roll(100, 0)
    return x.flatten(), (y + 0.003 * torch.randn_like(y)).flatten()


def fitted(x, y):
    return tp.MemoryPolynomialPA(sample_rate=RATE).fit(x, y)


def impaired(y):
    """The recording as instruments with different faults would give it."""
    rotation = torch.exp(2j * torch.pi * 20e3 / RATE * torch.arange(len(y), dtype=torch.float64))
    return {
        "as recorded": y,
        "carrier offset of 20 kHz": y * rotation,
        "DC offset of -20 dB": y + 0.1 * y.std(),
        "I/Q image of -20 dB": y + 0.1 * y.conj(),
        "all three": y * rotation + 0.1 * (y * rotation).conj() + 0.1 * y.std(),
    }


torch.manual_seed(0)
x, y = recordings("train")
pa = fitted(x, y)
print(f"{pa.report}\nNMSE on the test samples: {pa.nmse_db(*recordings('test')):.2f} dB")

# The command line takes this file as `--pa`.
tp.save_checkpoint(pa, OUT / "pa.pt")

print("\nACLR of an OFDM signal that is backed off by 10 dB, with the model of each recording:")
signal = 0.1**0.5 * OFDM.modulate(tp.QAM(16).sample((32, 64, 1)))
for name, recording in impaired(y).items():
    aclr_db = tp.aclr_db(OFDM.amplify(signal, 1.0, fitted(x, recording)), OFDM)
    print(f"{aclr_db:6.2f} dB  {name}")

link = {"waveform": OFDM, "num_users": 4, "num_antennas": 32, "channels": 2, "num_vectors": 512}
schemes = {
    "back-off": "wf:backoff_db=8",
    "clip-filter": "clip-filter:backoff_db=3",
    "NL-RCE": "nlrce:leakage_price=1000",
}
for name, amplifier in ("plain", pa), ("predistorted", tp.Predistorted(pa)):
    # The sweep saves its figures in `out`, including the spectrum.
    results = sweep(schemes, [8, 10, 12, 14, 16, 18], pa=amplifier, out=OUT / name, **link)
    print(f"\n{name}\n{results}")
