"""The sweep as a LightningModule, and as one call."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torchprecode.io._report import write_figures
from torchprecode.io._results import SweepResults
from torchprecode.io._run_folder import RunFolder
from torchprecode.io._tables import write_tables
from torchprecode.lightning._base import Runnable
from torchprecode.lightning._launch import is_copy
from torchprecode.lightning._sweep_logs import log_first_channel, log_results
from torchprecode.lightning._trainer import ProgressBar, check_ranks_agree, on_first_rank, quiet_trainer
from torchprecode.study._schemes import Schemes
from torchprecode.study._settings import SweepSettings
from torchprecode.study._simulation import Block, draw_block, simulate
from torchprecode.study._sweep import Sweep

_SAVE_EVERY = 1.0  # seconds


def sweep(
    schemes: Schemes,
    power_db: Sequence[float],
    *,
    out: str | os.PathLike[str] | None = None,
    start_over: bool = False,
    accelerator: str = "cpu",
    devices: int = 1,
    num_nodes: int = 1,
    progress: bool = False,
    **settings: Any,
) -> SweepResults:
    """Measure error rates against power, with all schemes on the same channels, symbols and noise.

    Args:
        schemes: Names such as `"lrce:lam=0.1"`, or a dict from labels to names and callables. A callable gets
            `s` `(B, L, M)`, `h` `(B, M, N)` and a linear `power` `(B,)`, and returns `x` `(B, L, N)`.
        power_db: The available powers, in dB over the noise.
        out: A folder for results, figures and logs, from which the same call resumes. Without one, nothing
            is written.
        start_over: Move the run that `out` holds into a subfolder `previous-1`, and begin anew.
        accelerator: Lightning's. Only the CPU is tested.
        devices: Processes on each machine. With more than one, Lightning runs your script again in each.
        num_nodes: Machines, under torchrun or SLURM.
        progress: Show a progress bar.
        **settings: Those of the manual's page on sweeps, such as `channels`, `num_users`, `pa` and `seed`.

    Returns:
        The results, on every rank.

    Example:
        >>> schemes = {"L-RCE": "lrce:lam=0.1", "network": tp.pretrained("unfolded")}
        >>> results = sweep(schemes, power_db=[4, 8, 12], num_users=4, num_antennas=32, channels=2)
        >>> results.power_at("network", 1e-2) < results.power_at("L-RCE", 1e-2)
        True
    """
    module = SweepModule(schemes, power_db, out=out, start_over=start_over, **settings)
    bar = ProgressBar(module._status)  # noqa: SLF001
    with quiet_trainer(
        accelerator, devices, num_nodes, callbacks=[bar] * progress, inference_mode=False
    ) as trainer:
        try:
            trainer.test(module, verbose=False)
        finally:
            module.teardown("test")
    return module.results


class SweepModule(Runnable):
    """What `sweep` runs, for a trainer of your own: `Trainer(...).test(module)`. It needs no data loader.

    In each step every rank runs one scheme on its share of a block of channels. The ranks then exchange what
    they measured, so that all hold the same sums. The first rank writes the folder.

    Args:
        schemes: As for `sweep`.
        power_db: As for `sweep`.
        out: As for `sweep`.
        start_over: As for `sweep`.
        **settings: As for `sweep`.

    Example:
        >>> module = SweepModule(["wf"], power_db=[0, 10], num_users=2, num_antennas=8, channels=2)
        >>> _ = Trainer(logger=False, enable_progress_bar=False).test(module, verbose=False)
        >>> module.results.curve("wf", "bits")
        [16000, 16000]
    """

    def __init__(
        self,
        schemes: Schemes,
        power_db: Sequence[float],
        *,
        out: str | os.PathLike[str] | None = None,
        start_over: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__()
        self._sweep = Sweep(SweepSettings.from_options(settings | {"schemes": schemes, "power_db": power_db}))
        parts = [self._sweep.pa, *(contender.scheme for contender in self._sweep.contenders)]
        self._movable = nn.ModuleList(part for part in parts if isinstance(part, nn.Module))
        if start_over and out is None:
            raise ValueError("start_over: expected a folder `out` to start over in, got none")
        self._folder: RunFolder | None = None
        if out is not None:
            self._folder = RunFolder(Path(out).expanduser(), "sweep", self._sweep.identity(), start_over)
            if not (start_over or is_copy()):
                self._folder.check()
        self._block: tuple[range, Block] | None = None
        self._saved_at, self._label = 0.0, ""

    @property
    def results(self) -> SweepResults:
        """What has been measured so far."""
        return self._sweep.results()

    def setup(self, stage: str) -> None:
        """Check that all ranks have this sweep, take the folder, and go on from what it holds."""
        super().setup(stage)
        if self.trainer.world_size > 1:
            check_ranks_agree(self.trainer, self._folder.identity if self._folder else self._sweep.identity())
        if (folder := self._folder) is None:
            return
        if self.trainer.world_size == 1 and is_copy():  # the script's first process writes this sweep
            self._folder, state = None, {}
            with suppress(ValueError, OSError):
                state = folder.check()
        else:
            state = on_first_rank(self.trainer, lambda: folder.open(self._sweep.config()))
        try:
            for tally, saved in zip(self._sweep.tallies, state["tallies"], strict=True) if state else ():
                tally.restore(saved)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{folder.path}: expected this sweep's sums, got a damaged record ({error!r})"
            ) from None

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Refuse to have the schemes' weights replaced, as Lightning would unasked in a SLURM job."""
        raise ValueError(
            f"expected to sweep the schemes as they were given, got the checkpoint {self.trainer.ckpt_path}; "
            "give the trainer no ckpt_path, and a default_root_dir without hpc_ckpt files"
        )

    def test_dataloader(self) -> Iterator[tuple[int, int]]:
        """The steps that are left."""
        return self._sweep.steps(self.trainer.world_size)

    def test_step(self, batch: tuple[int, int], batch_idx: int) -> None:
        """Run one scheme on one block, at the powers that still need it."""
        (first, index), ranks = batch, self.trainer.world_size
        tally, shares = (
            self._sweep.tallies[index],
            [self._sweep.share(first, rank, ranks) for rank in range(ranks)],
        )
        wanted = torch.from_numpy(tally.running & (tally.channels < first + sum(map(len, shares))))
        if not wanted.any():
            return
        measured = torch.zeros(len(shares[0]), *tally.sums.shape, dtype=torch.float64)
        if own := shares[self.global_rank]:
            measured[: len(own), wanted] = self._measure(index, own, wanted)
        gathered: Any = self.all_gather(measured.to(self.device)) if ranks > 1 else [measured]
        for share, rows in zip(shares, gathered, strict=True):
            for channel, row in zip(share, rows.cpu().numpy(), strict=False):
                tally.add(channel, row)
        if time.monotonic() - self._saved_at >= _SAVE_EVERY:
            self._save()

    def transfer_batch_to_device(
        self, batch: tuple[int, int], device: torch.device, dataloader_idx: int
    ) -> Any:
        """A step is two numbers, so there is nothing to move. Note its scheme for the progress bar."""
        self._label = self._sweep.contenders[batch[1]].label
        return batch

    def on_test_end(self) -> None:
        """Write the figures and the logs, and warn of what fell short."""
        self._save()
        if self.trainer.is_global_zero:
            if self._folder is not None:
                figures = write_figures(results := self.results, self._folder.path)
                log_results(self._folder.path / "logs", results, figures, self._sweep.config())
            self._sweep.warn_of_shortfalls()

    def teardown(self, stage: str) -> None:
        """Let go of the folder."""
        self._block = None
        if self._folder is not None:
            self._folder.close()

    def _measure(self, index: int, channels: range, wanted: Tensor) -> Tensor:
        settings, source, contender = self._sweep.settings, self._sweep.source, self._sweep.contenders[index]
        if self._block is None or self._block[0] != channels:
            self._block = channels, draw_block(source, settings, channels, self.device)
        power_db = torch.tensor(settings.power_db, dtype=torch.float64)[wanted]
        trial = simulate(contender, self._block[1], power_db, source.constellation)
        if self._folder is not None and channels[0] == 0:
            logs = self._folder.path / "logs"
            log_first_channel(
                logs, contender.label, trial, power_db.tolist(), source.constellation.points.cpu()
            )
        return trial.measured

    def _save(self) -> None:
        if self._folder is not None and self.trainer.is_global_zero:
            results = self.results
            self._folder.save(
                {"tallies": [tally.state() for tally in self._sweep.tallies], "results": vars(results)}
            )
            write_tables(results, self._folder.path)
        self._saved_at = time.monotonic()

    def _status(self) -> tuple[float, str]:
        return self._sweep.progress(), self._label
