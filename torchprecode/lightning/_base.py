"""What the library's LightningModules share."""

import warnings

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy


class Runnable(LightningModule):
    """The base of the modules that a trainer runs."""

    def setup(self, stage: str) -> None:
        """Leave Apple's GPU, which a trainer picks unasked, for the CPU."""
        strategy = self.trainer.strategy
        if isinstance(strategy, SingleDeviceStrategy) and strategy.root_device.type == "mps":
            warnings.warn(
                "MPS lacks double precision and the decompositions that precoders need, so this runs on the "
                'CPU; Trainer(accelerator="cpu") says so',
                stacklevel=2,
            )
            strategy._root_device = torch.device("cpu")  # noqa: SLF001, as Lightning has no setter
            strategy.accelerator = CPUAccelerator()
