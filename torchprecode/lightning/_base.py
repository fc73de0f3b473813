"""What the library's LightningModules share."""

from lightning.pytorch import LightningModule


class Runnable(LightningModule):
    """The base of the modules that a trainer runs."""
