"""The settings of sweeps and trainings. Each field is a Python keyword, a YAML key and a flag."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass
from typing import Any, TypeAlias

from torch import Tensor, nn

from torchprecode._checks import brief, check_choice, check_count, check_number
from torchprecode.config._fields import Grid, Power, Settings, Topic, declare
from torchprecode.config._scenario import Scenario
from torchprecode.config._targets import TARGET_SETTINGS, Target, listed_targets, targets_in
from torchprecode.precoders._scheme import Scheme

Schemes: TypeAlias = Sequence[str] | Mapping[str, str | Scheme]

# More channels or steps would take weeks even at a millisecond each, unless a target ends the sweep sooner.
MAX_CHANNELS = 10**9
MAX_CHANNELS_WITH_TARGET = 10**15
MAX_TRAINING_STEPS = 10**9

_SEARCH_RANGE = [-20.0, 50.0]


# Sweeps and trainings describe their amplifiers in the same words.
_PA_HELP = (
    "The power amplifier at each antenna: $pa, none, or the path of a checkpoint or of a measured table. "
    "Options follow a colon, as in rapp:smoothness=3 or table.csv:sweep=2."
)
_PREDISTORT_HELP = "Predistort the signal with the inverse of the amplifier."
_PREDISTORT_FOR_HELP = (
    "The amplifier model whose inverse predistorts the signal, if it differs from the actual amplifier."
)


@dataclass(frozen=True, kw_only=True)
class SweepSettings(Scenario):
    """A scenario, the schemes to compare in it, and the length of the simulation."""

    power_db: Sequence[float] = declare(
        None,
        list[Power],
        Topic.STUDY,
        "The available powers in dB relative to the noise power, as numbers or as ranges start:step:stop. "
        "With a target BER or rate, the lowest and the highest power are the ends of the search. Any "
        "further powers are also simulated.",
    )
    schemes: Schemes = declare(
        MISSING,
        list[str],
        Topic.STUDY,
        "The schemes to compare: $scheme or the path of a checkpoint. Options follow a colon, as in "
        "lrce:lam=0.1. The option sends gives a scheme its own constellation, as in wf:sends=64qam.",
    )
    pa: str | nn.Module | None = declare(
        "clipping",
        str,
        Topic.AMPLIFIER,
        _PA_HELP,
        in_python="It may also be a torch.nn.Module (x, power) -> x.",
    )
    predistort: bool = declare(False, bool, Topic.AMPLIFIER, _PREDISTORT_HELP)
    predistort_for: str | nn.Module | None = declare(None, str, Topic.AMPLIFIER, _PREDISTORT_FOR_HELP)
    receiver: str | Callable[..., Tensor] = declare(
        "blind",
        str,
        Topic.SIGNAL,
        "The receiver of each user: blind, true-gain, $receiver or a class such as my_module.MyReceiver. "
        "Options follow a colon, as in pilots:num_pilots=8.",
        in_python="It may also be a callable (r) or (r, s) that returns the estimates of the symbols.",
    )
    vary: Mapping[str, Any] | None = declare(
        None,
        Grid,
        Topic.STUDY,
        "The settings or options to vary, each with its values. Every combination is run.",
        as_flag="An example is num_antennas=32,64 lam=0.01,0.1.",
        in_python='An example is vary={"num_antennas": [32, 64], "lam": [0.01, 0.1]}.',
    )
    target_ber: float | Sequence[float] | None = declare(
        None,
        list[float],
        Topic.STUDY,
        "Search for the power that each scheme needs to reach these bit error rates.",
    )
    target_rate: float | Sequence[float] | None = declare(
        None,
        list[float],
        Topic.STUDY,
        "Search for the power that each scheme needs to reach these fair rates, in bits per channel use. The "
        "fair rate is the geometric mean of the users' rates.",
    )
    target_sum_rate: float | Sequence[float] | None = declare(
        None,
        list[float],
        Topic.STUDY,
        "Search for the power that each scheme needs to reach these sum rates, in bits per channel use.",
    )
    gaussian_inputs: bool = declare(
        False, bool, Topic.SIGNAL, "Measure the Bussgang rate on a separate block of Gaussian symbols."
    )
    figures: Sequence[str] | None = declare(
        None,
        list[str],
        Topic.STUDY,
        "Additional figures to draw. Each is named y:x by two columns of the results, as in "
        "sum_rate:available_db.",
    )
    channels: int | None = declare(
        None,
        int,
        Topic.ACCURACY,
        "The maximum number of channel realisations. The default is 16, or all realisations of stored "
        "channels.",
    )
    num_vectors: int = declare(
        1000,
        int,
        Topic.ACCURACY,
        "The number of symbol vectors per channel, which is also the block length of the blind receiver.",
    )
    noise_draws: int = declare(
        1, int, Topic.ACCURACY, "The number of times that each block is received, each time with new noise."
    )
    estimator: str = declare(
        "monte-carlo",
        str,
        Topic.ACCURACY,
        "How error rates are estimated: monte-carlo counts errors, and semi-analytic integrates over the "
        "noise.",
    )
    target_errors: int | None = declare(
        None, int, Topic.ACCURACY, "Stop simulating a point once it has this many bit errors."
    )
    target_precision: float | None = declare(
        None,
        float,
        Topic.ACCURACY,
        "Stop simulating a point once the half-width of its confidence interval is at most this fraction of "
        "its BER.",
    )
    seed: int = declare(
        0,
        int,
        Topic.ACCURACY,
        "The random seed. The seed and the index of a channel fix all random draws for that channel. This "
        "does not hold for a generator that your own code creates, such as np.random.default_rng().",
    )
    double: bool = declare(False, bool, Topic.COMPUTATION, "Compute in double precision.")
    batch_size: int | None = declare(
        None,
        int,
        Topic.COMPUTATION,
        "The number of channels per batch in each process. It changes no result beyond rounding.",
    )

    def __post_init__(self) -> None:
        searched = [name for name in TARGET_SETTINGS if getattr(self, name) is not None]
        has_powers = self.power_db is not None or self.power_dbm is not None
        if not has_powers and not searched:
            raise ValueError(
                "power_db: expected a value, got none; or give a target_ber or a target_rate to search for"
            )
        if not has_powers:
            object.__setattr__(self, "power_db", _SEARCH_RANGE)
        self._check_scenario()
        for name in searched:
            object.__setattr__(self, name, listed_targets(name, getattr(self, name)))
        name = "power_db" if self.power_dbm is None else "power_dbm"
        if searched and len(powers := getattr(self, name)) < 2:
            raise ValueError(f"{name}: expected the two ends of the search, got {powers}")
        if isinstance(self.figures, str):
            object.__setattr__(self, "figures", [self.figures])
        check_choice("gaussian_inputs", self.gaussian_inputs, (False, True))
        for name in "channels", "target_errors", "batch_size":
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        has_target = self.target_errors is not None or self.target_precision is not None
        limit = MAX_CHANNELS_WITH_TARGET if has_target else MAX_CHANNELS
        if self.channels is not None and self.channels > limit:
            hint = "" if has_target else "; to allow more, set target_errors or target_precision"
            raise ValueError(f"channels: expected at most {limit:,}, got {brief(self.channels)}{hint}")
        check_count("num_vectors", self.num_vectors)
        check_count("noise_draws", self.noise_draws)
        check_count("seed", self.seed, minimum=0)
        check_choice("double", self.double, (False, True))
        check_choice("estimator", self.estimator, ("monte-carlo", "semi-analytic"))
        if self.target_precision is not None:
            check_number("target_precision", self.target_precision, "(0, inf)")
        if self.estimator == "semi-analytic" and self.noise_draws != 1:
            raise ValueError(
                f"noise_draws: expected 1, as semi-analytic draws no noise, got {self.noise_draws}"
            )

    def _check_scenario(self) -> None:
        """Check the scenario's settings. Powers in dBm need a noise figure, which `vary` may supply."""
        varied = [str(name).replace("-", "_") for name in self.vary] if isinstance(self.vary, Mapping) else []
        needs_stand_in = self.noise_figure_db is None and "noise_figure_db" in varied
        if needs_stand_in:
            object.__setattr__(self, "noise_figure_db", 0.0)
        super().__post_init__()
        if needs_stand_in:
            object.__setattr__(self, "noise_figure_db", None)

    @property
    def targets(self) -> list[Target]:
        """The BERs and the rates to search for."""
        return targets_in(self.as_dict())


@dataclass(frozen=True, kw_only=True)
class TrainSettings(Settings):
    """A network, its training data and its training schedule."""

    network: str = declare(
        MISSING,
        str,
        Topic.NETWORK,
        "The network to train: $network or a class such as my_module.MyNet. Options follow a colon, as in "
        "UnfoldedNet:num_layers=4.",
    )
    scenarios: Sequence[Mapping[str, Any]] = declare(
        MISSING,
        list[Scenario],
        Topic.NETWORK,
        "The scenarios from which the training data is drawn. Each holds a sweep's settings for channels, "
        "symbols and powers, as in '{num_users: 4, num_antennas: 32, power_db: [5, 15]}'.",
    )
    validation: Mapping[str, Any] | None = declare(
        None,
        Scenario,
        Topic.NETWORK,
        "The settings in which validation differs from the first scenario, as in '{channel_file: val.npy}'.",
    )
    test: Mapping[str, Any] | None = declare(
        None,
        Scenario,
        Topic.NETWORK,
        "The settings in which a final test differs from the first scenario, as in '{channel_file: a.npy}'.",
    )
    split: Sequence[float] | None = declare(
        None,
        list[float],
        Topic.NETWORK,
        "The fractions of the stored channels for training, validation and optionally a final test, as in "
        "0.8 0.1 0.1.",
    )
    validation_channels: int | None = declare(
        None,
        int,
        Topic.NETWORK,
        "The number of validation channels. The default is 8, or the stored channels that are set aside for "
        "validation, up to 256.",
    )
    test_channels: int | None = declare(
        None,
        int,
        Topic.NETWORK,
        "The number of channels of a final test. The default is 64, or the stored channels that are set "
        "aside for the test, up to 4096.",
    )
    pa: str = declare("clipping", str, Topic.AMPLIFIER, _PA_HELP)
    predistort: bool = declare(False, bool, Topic.AMPLIFIER, _PREDISTORT_HELP)
    predistort_for: str | nn.Module | None = declare(None, str, Topic.AMPLIFIER, _PREDISTORT_FOR_HELP)
    loss: Mapping[str, float] | None = declare(
        None,
        dict[str, float],
        Topic.LOSS,
        "The weights of the loss terms ber, mse, rate, fair_rate, bitwise_rate, polynomial_rate, radiated, "
        "consumed, aclr and channel_aclr, or of a function such as my_module.my_term, as in '{ber: 1, "
        "radiated: 0.1}'. By default the loss is the term ber alone, or rate for Gaussian symbols.",
    )
    baselines: Sequence[str] = declare(
        ("wf",), list[str], Topic.LOSS, "The schemes with which validation compares the network."
    )
    target_ber: float = declare(
        1e-2,
        float,
        Topic.LOSS,
        "The bit error rate at which validation measures the power gap to the baselines.",
    )
    aclr_db: float = declare(
        45.0, float, Topic.LOSS, "The ACLR limit in dB for the loss terms aclr and channel_aclr."
    )
    lr: float = declare(3e-3, float, Topic.SCHEDULE, "The peak learning rate.")
    optimizer: str = declare(
        "Adam",
        str,
        Topic.SCHEDULE,
        "The optimizer, by its name in torch.optim. Options follow a colon, as in AdamW:weight_decay=0.01.",
    )
    schedule: str = declare(
        "cosine",
        str,
        Topic.SCHEDULE,
        "The schedule of the learning rate: cosine, constant, or a name in torch.optim.lr_scheduler. Options "
        "follow a colon, as in ReduceLROnPlateau:patience=2.",
    )
    epochs: int = declare(
        10, int, Topic.SCHEDULE, "The number of epochs. Each epoch ends with a validation and a checkpoint."
    )
    steps_per_epoch: int = declare(
        200, int, Topic.SCHEDULE, "The number of batches per epoch in each process."
    )
    batch_size: int = declare(8, int, Topic.SCHEDULE, "The number of channels per batch in each process.")
    num_vectors: int = declare(128, int, Topic.SCHEDULE, "The number of symbol vectors per channel.")
    seed: int = declare(
        0, int, Topic.SCHEDULE, "The random seed, which fixes the initial weights and the training data."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        steps = check_count("epochs", self.epochs) * check_count("steps_per_epoch", self.steps_per_epoch)
        if steps > MAX_TRAINING_STEPS:
            raise ValueError(
                f"epochs * steps_per_epoch: expected at most {MAX_TRAINING_STEPS:,} steps, got {brief(steps)}"
            )
