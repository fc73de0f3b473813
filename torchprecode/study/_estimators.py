"""The channel estimator of a scenario, which gives the precoder's estimate and the variance of its error."""

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import torch
from torch import Tensor

from torchprecode._checks import as_complex, as_tensor, brief, check_choice, check_finite, check_number
from torchprecode._registry import named, register
from torchprecode.config._objects import build, import_class
from torchprecode.config._options import parse_spec
from torchprecode.link._link import Link
from torchprecode.link.channels._estimate import estimate_channel
from torchprecode.link.channels._gain import user_gains
from torchprecode.link.channels._pilots import check_pilot_length, estimate_from_pilots
from torchprecode.link.channels._units import PhysicalUnits
from torchprecode.study._random import global_generators_seeded

# From one channel on the link's used subcarriers to its estimate, and to the error variance of each user.
Estimator: TypeAlias = Callable[[Tensor, torch.Generator], tuple[Tensor, Tensor]]


def estimator_named(given: Any, link: Link, num_users: int, units: PhysicalUnits | None) -> Estimator:
    """Build the estimator for a text such as `pilots:snr_db=10`, or for a callable of the user's."""
    if callable(given):
        return OwnEstimator(given, link)
    if not isinstance(given, str):
        raise TypeError(
            f"channel_estimator: expected a name or a function (h, generator), got {brief(given)}; "
            "stored estimates go in h_estimate"
        )
    name, options = parse_spec(given)
    if "." in name:
        return OwnEstimator(build(name, import_class(name), options), link)
    known = named("channel_estimator")
    check_choice("channel_estimator", name, [*known, "my_module.MyEstimator"])
    return build(name, known[name].build, options, num_users, units)


def gauss_markov(h: Tensor, csi_error: float, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """The estimate of `estimate_channel`, whose error has the same NMSE for all users."""
    estimate = estimate_channel(_as_rows(h), csi_error, generator)
    return _from_rows(estimate, h), (csi_error * user_gains(h)).to(h.real.dtype)


def measured_error_var(h: Tensor, estimate: Tensor) -> Tensor:
    """The mean squared error of each user's estimate."""
    return user_gains(estimate - h).to(h.real.dtype)


def warn_of_unrelated_estimate(h: Tensor, error_var: Tensor) -> None:
    """Warn if even the best user's stored estimate is farther from its channel than an estimate of 0."""
    if (error_var > user_gains(h)).all():
        warnings.warn(
            "the stored estimates have an NMSE above 1 for all users of a channel; check that they have the "
            "scale and the order of the channels, and that they are not conjugated",
            stacklevel=2,
        )


@register("channel_estimator", "pilots")
def pilot_estimator(
    num_users: int,
    units: PhysicalUnits | None,
    *,
    snr_db: float | None = None,
    user_power_dbm: float | None = None,
    uplink_noise_figure_db: float | None = None,
    pilot_length: int | None = None,
) -> Estimator:
    """MMSE estimates from orthogonal uplink pilots. A weak user has a worse estimate than a strong user.

    Args:
        num_users: The number of users, M.
        units: The scenario's physical units, if it has any.
        snr_db: The SNR in dB of one pilot symbol at one antenna, for a user with the typical gain of 1.
        user_power_dbm: The transmit power of each user in dBm, spread over the whole band. It takes the place
            of `snr_db`, and needs the setting `noise_figure_db`.
        uplink_noise_figure_db: The noise figure of the base station in dB, for use with `user_power_dbm`. By
            default it equals the users' noise figure.
        pilot_length: The number of pilot symbols per user and subcarrier. The default and the minimum is M.
    """
    if (snr_db is None) == (user_power_dbm is None):
        found = "neither" if snr_db is None else "both"
        raise ValueError(f"pilots: expected snr_db or user_power_dbm, as in pilots:snr_db=10, got {found}")
    if user_power_dbm is not None:
        if units is None:
            raise ValueError("user_power_dbm: expected a scenario with a noise_figure_db; or give snr_db")
        snr_db = check_number("user_power_dbm", user_power_dbm, "[-100, 100]") - units.offset_db
        if uplink_noise_figure_db is not None:
            noise_figure_db = check_number("uplink_noise_figure_db", uplink_noise_figure_db, "[0, 100]")
            snr_db += units.noise_figure_db - noise_figure_db
    elif uplink_noise_figure_db is not None:
        raise ValueError("uplink_noise_figure_db: expected none, as snr_db already includes the noise")
    length = check_pilot_length(num_users if pilot_length is None else pilot_length, num_users)
    return partial(_from_pilots, check_number("snr_db", snr_db, "[-200, 200]"), length)


def _from_pilots(
    snr_db: float, pilot_length: int, h: Tensor, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    estimate, error_var = estimate_from_pilots(_as_rows(h), snr_db, pilot_length, generator)
    return _from_rows(estimate, h), error_var


class OwnEstimator:
    """Calls the user's function `(h, generator)`, and checks the estimate and variance that it returns.

    The function gets and returns all subcarriers, as a scheme does.
    """

    def __init__(self, function: Callable[..., Any], link: Link) -> None:
        self.function = function
        self._link = link
        signature = inspect.signature(getattr(function, "forward", function))
        self._by_keyword = _accepts(signature, "h", generator="generator")
        if not self._by_keyword and not _accepts(signature, "h", "generator"):
            raise TypeError(f"channel_estimator: expected a function (h, generator), got one of {signature}")

    def __call__(self, h: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        # The function may change its argument in place, and may draw from a global generator.
        given = self._link.spread(h, -3).clone()
        global_seed = int(torch.randint(2**32, (), generator=generator))
        with global_generators_seeded(global_seed), torch.no_grad():
            if self._by_keyword:
                result = self.function(given, generator=generator)
            else:
                result = self.function(given, generator)

        is_pair = isinstance(result, tuple | list) and len(result) == 2
        estimate, error_var = result if is_pair else (result, None)
        name = "channel_estimator's estimate"
        estimate = as_complex(name, self._link.blanked(name, estimate, -3)).to(h)
        if estimate.shape != given.shape:
            raise ValueError(
                f"channel_estimator: expected an estimate of the channel's shape {tuple(given.shape)}, got "
                f"{tuple(estimate.shape)}"
            )
        estimate = self._link.select(estimate, -3)
        if error_var is None:
            return estimate, measured_error_var(h, estimate)
        return estimate, _as_error_var(error_var, h.shape[-2]).to(h.real)


def _accepts(signature: inspect.Signature, *arguments: Any, **keywords: Any) -> bool:
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def _as_error_var(value: Any, num_users: int) -> Tensor:
    name = "channel_estimator's error_var"
    error_var = as_tensor(name, value)
    if error_var.shape not in ((), (num_users,)):
        raise ValueError(
            f"{name}: expected one number, or one for each of {num_users} users, got the shape "
            f"{tuple(error_var.shape)}"
        )
    check_finite(name, error_var)
    if error_var.is_complex() or (error_var < 0).any():
        raise ValueError(f"{name}: expected real values of 0 or more, got {brief(error_var.tolist())}")
    return error_var.expand(num_users)


def _as_rows(h: Tensor) -> Tensor:
    """A channel as a matrix, with all of a user's subcarriers in that user's row."""
    return h.movedim(-2, 0).flatten(1)


def _from_rows(rows: Tensor, like: Tensor) -> Tensor:
    return rows.view(like.movedim(-2, 0).shape).movedim(0, -2)
