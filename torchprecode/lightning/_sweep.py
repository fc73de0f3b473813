"""The sweep as a LightningModule, and as one call."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from torchprecode.config._settings import Schemes, SweepSettings
from torchprecode.lightning._base import BaseModule
from torchprecode.lightning._help import lists_the_settings
from torchprecode.lightning._launch import is_copy
from torchprecode.lightning._sweep_logs import log_first_channel, log_results
from torchprecode.lightning._trainer import (
    ProgressBar,
    check_ranks_agree,
    from_all_ranks,
    on_first_rank,
    quiet_trainer,
)
from torchprecode.link.modulation._constellation import Constellation
from torchprecode.results._report import write_figures
from torchprecode.results._results import SweepResults
from torchprecode.results._tables import write_tables
from torchprecode.runs._folder import RunFolder
from torchprecode.study._case import Case
from torchprecode.study._contents import FolderContents
from torchprecode.study._random import global_generators_restored
from torchprecode.study._simulation import Block, draw_block, simulate
from torchprecode.study._sweep import Step, Sweep
from torchprecode.study._warnings import (
    warn_of_excess_power,
    warn_of_short_blocks,
    warn_of_shortfalls,
    warn_of_unequal_gains,
)
from torchprecode.study._watch import Watch

_SAVE_EVERY = 1.0  # seconds


@lists_the_settings
def sweep(
    schemes: Schemes,
    power_db: Sequence[float] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    start_over: bool = False,
    resume_anyway: bool = False,
    accelerator: str = "cpu",
    devices: int = 1,
    num_nodes: int = 1,
    progress: bool = False,
    **settings: Any,
) -> SweepResults:
    """Measure error rates and rates against power, with all schemes on the same channels, symbols and noise.

    Args:
        schemes: Names such as `"lrce:lam=0.1"`, or a dict from labels to names and callables. A callable gets
            `s` `(B, L, M)`, `h` `(B, M, N)` and a linear `power` `(B,)`, and returns `x` `(B, L, N)`. If it
            names `constellation`, `pa`, `ofdm` or `error_var` as a further parameter, it gets the sweep's,
            unless you have bound that parameter with `functools.partial` or with a default other than `None`.
        power_db: The available powers in dB relative to the noise power. With a target BER or rate, the
            lowest and the highest power are the ends of the search. Any further powers are also simulated.
        out: A folder for results, figures and logs. Results that the folder already holds are not computed
            again. Without a folder, nothing is written.
        start_over: Move the run that `out` holds into a subfolder such as `previous-1`, and start a new run.
        resume_anyway: Resume the run in `out` even if it cannot be confirmed that your own code and its data
            are unchanged, for example because the code reads a file. A known difference is still refused.
        accelerator: The accelerator, as Lightning names it. Only the CPU is tested.
        devices: The number of processes per machine. With more than one, Lightning runs your script again in
            each process.
        num_nodes: The number of machines, under torchrun or SLURM.
        progress: Show a progress bar.
        **settings: The settings under Keyword Args below.

    Returns:
        The results that this call asks for, on every rank. `SweepResults.load` gives all results in a folder.

    Example:
        >>> schemes = {"L-RCE": "lrce:lam=0.1", "network": tp.pretrained("unfolded")}
        >>> results = sweep(schemes, power_db=[4, 8, 12], num_users=4, num_antennas=32, channels=2)
        >>> results.power_at("network", 1e-2) < results.power_at("L-RCE", 1e-2)
        True
    """
    module = SweepModule(
        schemes, power_db, out=out, start_over=start_over, resume_anyway=resume_anyway, **settings
    )
    bar = ProgressBar(module._status)  # noqa: SLF001
    options: dict[str, Any] = {"callbacks": [bar] if progress else [], "inference_mode": False}
    # Lightning seeds the global generators again if the user has called `seed_everything`.
    with global_generators_restored(), quiet_trainer(accelerator, devices, num_nodes, **options) as trainer:
        try:
            trainer.test(module, verbose=False)
        finally:
            module.teardown("test")
    return module.results


@lists_the_settings
class SweepModule(BaseModule):
    """The module that `sweep` runs, for use as `Trainer(...).test(module)`. It needs no data loader.

    In each step every rank runs one curve on its part of a block of channels. The ranks then exchange
    their measurements, so that all ranks hold the same sums. The first rank writes the folder.

    Args:
        schemes: Names such as `"lrce:lam=0.1"`, or a dict from labels to names and callables. A callable gets
            `s` `(B, L, M)`, `h` `(B, M, N)` and a linear `power` `(B,)`, and returns `x` `(B, L, N)`. If it
            names `constellation`, `pa`, `ofdm` or `error_var` as a further parameter, it gets the sweep's,
            unless you have bound that parameter with `functools.partial` or with a default other than `None`.
        power_db: The available powers in dB relative to the noise power. With a target BER or rate, the
            lowest and the highest power are the ends of the search. Any further powers are also simulated.
        out: A folder for results, figures and logs. Results that the folder already holds are not computed
            again. Without a folder, nothing is written.
        start_over: Move the run that `out` holds into a subfolder such as `previous-1`, and start a new run.
        resume_anyway: Resume the run in `out` even if it cannot be confirmed that your own code and its data
            are unchanged, for example because the code reads a file. A known difference is still refused.
        **settings: The settings under Keyword Args below.

    Example:
        >>> module = SweepModule(["wf"], power_db=[0, 10], num_users=2, num_antennas=8, channels=2)
        >>> _ = Trainer(logger=False, enable_progress_bar=False).test(module, verbose=False)
        >>> module.results.curve("wf", "bits")
        [16000, 16000]
    """

    def __init__(
        self,
        schemes: Schemes,
        power_db: Sequence[float] | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
        start_over: bool = False,
        resume_anyway: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__()
        self._sweep = Sweep(SweepSettings.from_options(settings | {"schemes": schemes, "power_db": power_db}))
        warn_of_short_blocks(self._sweep.cases)
        parts = [part for case in self._sweep.cases for part in (case.pa, case.evaluator.receiver)]
        parts += [curve.named_scheme.whole for curve in self._sweep.curves]
        self._movable = nn.ModuleList(part for part in parts if isinstance(part, nn.Module))
        self._contents = FolderContents(self._sweep, resume_anyway)
        if start_over and out is None:
            raise ValueError("start_over: expected a folder `out` to start over in, got none")
        if resume_anyway and out is None:
            raise ValueError("resume_anyway: expected a folder `out` to resume, got none")
        self._folder: RunFolder | None = None
        if out is not None:
            self._folder = RunFolder(
                Path(out).expanduser(),
                "sweep",
                self._sweep.identity(),
                start_over=start_over,
                resume_anyway=resume_anyway,
                check_record=self._contents.check_record,
            )
            if not (start_over or is_copy()):
                self._folder.check()
        self._drawn: tuple[Case, range] | None = None
        self._blocks: dict[Constellation | str, Block] = {}
        self._saved_at = self._tabled_at = 0.0
        self._has_warned_of_gains = False
        self._watch = Watch(self._sweep.cases)

    @property
    def results(self) -> SweepResults:
        """The results that have been measured so far."""
        return self._sweep.results()

    def setup(self, stage: str) -> None:
        """Check that all ranks have this sweep, lock the folder, and resume the run that it holds."""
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
            state = on_first_rank(self.trainer, lambda: folder.open(self._contents.config))
        self._contents.resume(state)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Refuse to have the schemes' weights replaced, which Lightning does by itself in a SLURM job."""
        raise ValueError(
            f"expected to sweep the schemes as they were given, got the checkpoint {self.trainer.ckpt_path}; "
            "give the trainer no ckpt_path, and a default_root_dir without hpc_ckpt files"
        )

    def test_dataloader(self) -> Iterator[int]:
        """One dummy batch per step. Lightning fetches ahead, so `test_step` chooses the actual work."""
        return takewhile(lambda _: self._next_step() is not None, count())

    def test_step(self, batch: int, batch_idx: int) -> None:
        """Run one curve on one block, at the powers that need it."""
        if (step := self._next_step()) is None:
            return
        sums, num_ranks = step.curve.sums, self.trainer.world_size
        own = step.channels_of(self.global_rank, num_ranks)
        gathered = from_all_ranks(self.trainer, self._measure(step, own) if own else {})
        for rank, measured in enumerate(gathered):
            for row, channel in enumerate(step.channels_of(rank, num_ranks)):
                sums.add(channel, step.points, {name: values[row] for name, values in measured.items()})
        has_finished_a_point = (step.points & ~sums.running).any()
        step.curve.advance()
        if has_finished_a_point or time.monotonic() - self._saved_at >= _SAVE_EVERY:
            self._save(tables=time.monotonic() - self._tabled_at >= _SAVE_EVERY)

    def on_test_end(self) -> None:
        """Write the figures and the logs, and give the warnings about the results."""
        self._save(tables=True)
        if self.trainer.is_global_zero:
            if self._folder is not None:
                results, path = self._contents.results(), self._folder.path
                figures = write_figures(results, path, self._contents.state()["figures"])
                log_results(path / "logs", results, figures, self._sweep.config())
            warn_of_excess_power(self._sweep.cases)
            warn_of_shortfalls(self._sweep.cases)

    def teardown(self, stage: str) -> None:
        """Unlock the folder."""
        self._blocks.clear()
        if self._folder is not None:
            self._folder.close()

    def _next_step(self) -> Step | None:
        return self._sweep.next_step(self.trainer.world_size)

    def _measure(self, step: Step, channels: range) -> dict[str, np.ndarray]:
        case, curve, constellation = step.case, step.curve, step.curve.named_scheme.constellation
        block = self._block(case, constellation, channels)
        power_db = torch.from_numpy(curve.sums.powers[step.points])
        with self._watch.simulating(case, curve, block.error_var):
            result = simulate(curve.named_scheme, block, power_db, curve.evaluator, curve.is_random)
        curve.is_random = result.is_random
        if self._folder is not None and channels[0] == 0 and "probed" not in curve.sums.roles[step.points]:
            logs = self._folder.path / "logs"
            points = None if isinstance(constellation, str) else constellation.points.cpu()
            log_first_channel(logs, curve.title, result, power_db.tolist(), points, case.source.units)
        return result.measured

    def _block(self, case: Case, constellation: Constellation | str, channels: range) -> Block:
        """The draws for these channels, which are kept for the other curves that send this constellation."""
        if self._drawn != (case, channels):
            self._drawn, self._blocks = (case, channels), {}
        if constellation not in self._blocks:
            block = draw_block(case.source, case.settings, constellation, channels, self.device)
            self._blocks[constellation] = block
            if channels[0] == 0 and not self._has_warned_of_gains:
                self._has_warned_of_gains = warn_of_unequal_gains(case, block.h)
        return self._blocks[constellation]

    def _save(self, tables: bool) -> None:
        """Save the record. The tables follow from the record, so they are written less often."""
        if self._folder is not None and self.trainer.is_global_zero:
            self._folder.save(self._contents.state())
            if tables:
                write_tables(self._contents.results(), self._folder.path)
                self._tabled_at = time.monotonic()
        self._saved_at = time.monotonic()

    def _status(self) -> tuple[float, str]:
        step = self._next_step()
        return self._sweep.progress(), step.curve.title if step else ""
