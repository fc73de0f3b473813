"""The base classes of the linear filters: Wiener, zero forcing, matched, RZF and WMMSE."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchprecode._checks import Array, check_choice, check_no_grad, check_number
from torchprecode._modes import check_not_traced, full_precision, has_values, unrecorded
from torchprecode._real import product
from torchprecode.link._power import Power
from torchprecode.precoders._base import Precoder
from torchprecode.precoders._fit import FitReport, reshaped_report
from torchprecode.precoders._objectives import (
    OBJECTIVES,
    Objective,
    PerUser,
    error_var_of,
    keep_users,
    users_of,
)
from torchprecode.precoders._phases import NO_GRADIENT, check_phases, nearest_phase
from torchprecode.precoders._samples import check_not_mapped
from torchprecode.precoders._user_gains import UserGains
from torchprecode.precoders.linear._design import Goal, design_filter
from torchprecode.precoders.linear._filters import best_gain, linear_filter

_ITERATED = "with an objective or per_antenna, the filter is found by iterations that are not differentiated"


class LinearFilter(Precoder):
    """A linear filter. It is found by iteration if it has an objective or a power limit per antenna."""

    _filter: str  # its name in `FILTERS`
    _matrix: Tensor  # the iterated filter, which is all zeros until it is needed
    _objective: str | None = None
    _per_antenna = False

    @property
    def P(self) -> Tensor:
        """The precoding matrix, complex `(..., N, M)`, or on a wideband channel `(..., K, N, M)`."""
        if not self._is_iterated:
            power = self.limits.sum(-1) * self._drive()
            noise = self.noise_var + error_var_of(self) * power.unsqueeze(-1)
            return linear_filter(self._filter, self.h, power, noise, self._channel_axes)
        with unrecorded():
            is_missing = not has_values(self._matrix) or not self._matrix.any()
        if is_missing:
            self._design()
        return torch.view_as_complex(self._matrix)

    def fit(self) -> FitReport:
        """Find the filter, if it is one that needs iterations. Calling the module does so too, if need be.

        The report's `cost` is minus the objective at each iteration.
        """
        return reshaped_report(self._design(), self._batch_shape) if self._is_iterated else super().fit()

    def _drive(self) -> float | Tensor:
        """The ratio of the mean power to the available power."""
        return 1.0

    @classmethod
    def _uses_error_var(cls, options: Mapping[str, Any]) -> bool:
        """Whether a study gives it `error_var`. The classic filters take the channel estimate as exact."""
        return options.get("objective") is not None or options.get("filter") in ("rzf", "wmmse")

    def _keep_goal(
        self, objective: Objective | None, priorities: PerUser, error_var: PerUser, per_antenna: bool
    ) -> None:
        check_choice("per_antenna", per_antenna, (False, True))
        if objective is not None:
            check_choice("objective", objective, OBJECTIVES)
        elif self._filter == "wmmse":
            objective = "sum-rate"
        self._objective, self._per_antenna = objective, per_antenna
        keep_users(self, objective, priorities, error_var)
        if self._is_iterated:
            check_no_grad(_ITERATED, h=self.h, power=self.limits)
            self.register_buffer("_matrix", self.limits.new_zeros(*self.h.mT.shape, 2))

    @property
    def _is_iterated(self) -> bool:
        return self._objective is not None or self._per_antenna

    @full_precision
    def _design(self, channels: Tensor | slice = slice(None)) -> FitReport:
        """Find and keep the filter of the channels with these indices into the flattened batch."""
        check_not_traced(self._matrix)
        check_not_mapped(self.h, self.limits)
        with torch.inference_mode(self._matrix.is_inference()), torch.no_grad():
            users = users_of(self).backed_off(self._drive())
            goal = Goal(self._filter, self._objective, self._per_antenna)
            design, report = design_filter(goal, users.select(channels))
            matrices = torch.view_as_complex(self._matrix).view(users.h.mT.shape)
            matrices[channels] = design.matrix.to(matrices.dtype)
        return report


class FlatFilter(LinearFilter):
    """x = Ps on a flat channel. In closed form, gradients reach `s`, `h` and `power`.

    With `num_phases` this is a quantised linear precoder, which is analysed in
    S. Jacobsson, G. Durisi, M. Coldrey, T. Goldstein and C. Studer, "Quantized Precoding for Massive
    MU-MIMO", IEEE Trans. Commun., vol. 65, no. 11, pp. 4670-4684, 2017.
    """

    _backoff_db = 0.0

    def __init__(
        self,
        h: Array,
        power: Power,
        *,
        noise_var: float = 1.0,
        num_phases: int | None = None,
        user_gains: UserGains = None,
        backoff_db: float = 0.0,
        objective: Objective | None = None,
        priorities: PerUser = None,
        error_var: PerUser = None,
        per_antenna: bool = False,
    ) -> None:
        super().__init__(h, power, noise_var=noise_var, user_gains=user_gains)
        self.num_phases = check_phases(num_phases)
        self._backoff_db = check_number("backoff_db", backoff_db, "[-100, 100]")
        if num_phases is not None and self._backoff_db:
            raise ValueError(
                "backoff_db: expected 0, as with num_phases every antenna sends its peak amplitude"
            )
        self._keep_goal(objective, priorities, error_var, per_antenna)

    @property
    def f(self) -> Tensor:
        """The common receive gain that minimises the MSE, `(...)`."""
        return best_gain((self.h @ self.P).unsqueeze(-3), self.noise_var)

    def precode(self, s: Tensor) -> Tensor:
        x = product(s, self.P.mT)
        if self.num_phases is None:
            return x
        check_no_grad(NO_GRADIENT, s=s, h=self.h, power=self.limits)
        return nearest_phase(x, self.num_phases) * self.limits.sqrt().unsqueeze(-2)

    def _drive(self) -> float:
        return 10 ** (-self._backoff_db / 10)
