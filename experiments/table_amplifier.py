"""Compare the ACLR behind `TablePA` with the ACLR behind NumPy's interpolation of the same table.

    python experiments/table_amplifier.py [FILE]

FILE is a table with ten sweeps, like `ZVE-3W-83+.csv` of the public test data. Three synthetic tables with
AM/PM conversion and measurement noise are always compared.
"""

import sys

import numpy as np
import torch

import torchprecode as tp

BACKOFFS_DB = (0, 3, 6, 9, 12, 15)
SAMPLES = 2**16
FREQUENCIES = np.fft.fftfreq(SAMPLES)
random = np.random.default_rng(7)


def synthetic_tables():
    inputs = np.arange(-40.0, 11.0)
    rapp = inputs + 30 - 5 * np.log10(1 + 10 ** (inputs / 5))
    curves = {
        "Rapp": rapp,
        "gain expansion": rapp + 1.5 * np.exp(-(((inputs + 8) / 6) ** 2)),
        "Saleh": inputs + 30 - 20 * np.log10(1 + 10 ** (inputs / 10) / 4),
    }
    for name, outputs in curves.items():
        phases = 25 / (1 + 10 ** (-inputs / 10)) + random.normal(0, 0.1, len(inputs))
        yield name, tp.TablePA(inputs, outputs + random.normal(0, 0.02, len(inputs)), phases)


def interpolate(pa, x):
    """Interpolate the rows as they were measured. Below the first row, the gain is constant."""
    x_dbm = 20 * np.log10(abs(x)) + pa.peak_dbm - pa.gain_db
    y_dbm = np.interp(x_dbm, pa.input_dbm, pa.output_dbm) + np.minimum(x_dbm - pa.input_dbm[0], 0)
    shift = np.interp(x_dbm, pa.input_dbm, pa.phase_degrees) if pa.phase_degrees else 0
    return 10 ** (y_dbm / 20) * np.exp(1j * (np.angle(x) + np.radians(shift)))


def aclr_db(y):
    powers = abs(np.fft.fft(y)) ** 2
    lower, own, upper = (powers[abs(FREQUENCIES - centre) < 1 / 16].sum() for centre in (-1 / 8, 0, 1 / 8))
    return 10 * np.log10(own / max(lower, upper))


tables = dict(synthetic_tables())
if len(sys.argv) > 1:
    tables |= {f"sweep {number}": tp.load_table(sys.argv[1], sweep=number) for number in range(10)}
signal = np.fft.ifft(random.normal(size=(SAMPLES, 2)) @ [1, 1j] * (abs(FREQUENCIES) < 1 / 16))

print("ACLR in dB behind TablePA, and in parentheses its difference from NumPy's interpolation")
print(f"{'back-off (dB)':16}" + "".join(f"{backoff_db:>14}" for backoff_db in BACKOFFS_DB))
for name, pa in tables.items():
    line = f"{name:16}"
    for backoff_db in BACKOFFS_DB:
        x = signal / signal.std() * 10 ** (-backoff_db / 20)
        ours = aclr_db(pa(torch.from_numpy(x).unsqueeze(-1), 1.0).squeeze(-1).numpy())
        line += f"  {ours:.1f} ({ours - aclr_db(interpolate(pa, x)):+.2f})"
    print(line)
