"""The work that is timed in two releases: `python -P workloads.py NAME SIZE`.

This script imports nothing from the benchmark and uses only what release 0.2.0 has. The last line of its
output is JSON with the times, the peak memory and the answers.
"""

import json
import re
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

SCHEMES = ["wf:aclr_db=45", "clip-filter:aclr_db=45", "nlrce:aclr_db=45", "unfolded-ofdm"]
LINK = {"waveform": "ofdm:num_subcarriers=64", "num_antennas": 100, "num_users": 10}


class Stopwatch:
    def __init__(self) -> None:
        self.wall, self.cpu = time.perf_counter(), time.process_time()

    def read(self) -> dict[str, float]:
        return {
            "seconds": time.perf_counter() - self.wall,
            "cpu_seconds": time.process_time() - self.cpu,
            "megabytes": peak_megabytes(),
        }


def peak_megabytes() -> float:
    """On Linux, `getrusage` would include the peak memory of the parent process."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kibibytes) * 1024 / 1e6


def fit(channels: int) -> dict[str, Any]:
    """Fit one channel at a time at 10 dB. The imports and a first fit are not timed."""
    import torch

    import torchprecode as tp

    torch.manual_seed(2026)
    ofdm, qam, clipper, power = tp.OFDM(64), tp.QAM(16), tp.ClippingPA(), 10.0
    h, s = tp.Multipath(10, 100, ofdm)(channels), qam.sample((16, 64, 10))
    tp.WidebandNLRCE(h[0], power, ofdm, aclr_db=45).fit()
    stopwatch = Stopwatch()
    precoders = [tp.WidebandNLRCE(channel, power, ofdm, aclr_db=45) for channel in h]
    for precoder in precoders:
        precoder.fit()
    measured, log_ber, aclr_db = stopwatch.read(), [], []
    for precoder, channel in zip(precoders, h, strict=True):
        x = precoder(s)
        y = tp.Downlink(clipper, 0.0, ofdm=ofdm)(x, channel, power)
        log_ber.append(tp.expected_ber(y.flatten(0, 1), s.flatten(0, 1), qam).mean().log10().item())
        aclr_db.append(tp.aclr_db(ofdm.amplify(x, power, clipper), ofdm).item())
    return measured | {"log10_ber": log_ber, "aclr_db": aclr_db}


def sweep(channels: int) -> dict[str, Any]:
    settings = LINK | {"schemes": SCHEMES, "power_db": [8, 10, 12], "channels": channels, "num_vectors": 512}
    with tempfile.TemporaryDirectory() as folder:
        measured = command("sweep", settings | {"estimator": "semi-analytic"}, Path(folder))
        import numpy as np

        import torchprecode as tp

        results = tp.SweepResults.load(Path(folder, "out"))
    ber, aclr_db = ([results.curve(name, column) for name in SCHEMES] for column in ("ber", "aclr_db"))
    return measured | {"log10_ber": np.log10(ber).tolist(), "aclr_db": aclr_db}


def training(steps: int) -> dict[str, Any]:
    """The loss, the learning rate and the batches are the ones with which `unfolded-ofdm` was trained."""
    settings = {
        "network": "UnfoldedOFDMNet:num_layers=10",
        "scenarios": [LINK | {"power_db": [8, 11]}],
        "loss": {"ber": 1, "aclr": 0.05},
        "lr": 0.004,
        "epochs": 1,
        "steps_per_epoch": steps,
        "batch_size": 2,
        "num_vectors": 128,
    }
    with tempfile.TemporaryDirectory() as folder:
        measured = command("train", settings, Path(folder))
        validation = json.loads(Path(folder, "out", "run.json").read_text())["state"]
    return measured | {name: validation[f"val/{name}"] for name in ("log10_ber", "aclr_db")}


def command(name: str, settings: dict[str, Any], folder: Path) -> dict[str, float]:
    """Time a `torchprecode` command, from before the imports until its last file is written."""
    config = folder / "config.yaml"
    config.write_text(json.dumps({"version": 1, "seed": 2026} | settings))
    sys.argv = ["torchprecode", name, "--config", str(config), "--out", str(folder / "out")]
    stopwatch = Stopwatch()
    from torchprecode.__main__ import run

    try:
        run()
    except SystemExit as end:
        if end.code:
            raise
    return stopwatch.read()


if __name__ == "__main__":
    work = {"fit": fit, "sweep": sweep, "training": training}[sys.argv[1]]
    print(json.dumps(work(int(sys.argv[2]))))
