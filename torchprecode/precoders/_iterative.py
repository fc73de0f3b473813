"""The base of the precoders that are fitted step by step."""

import torch
from torch import Tensor, nn

from torchprecode._checks import Array, check_count, check_memory, check_no_grad
from torchprecode._modes import is_mapped
from torchprecode.link._constellation import Constellation, balanced_labels, exact_points
from torchprecode.link._names import keep_constellation
from torchprecode.link._power import Power
from torchprecode.precoders._base import Precoder
from torchprecode.precoders._fit import FitReport, Fittable, run_fit

NO_GRADIENT = "this precoder is fitted by iterations that are not differentiated (NLRCELayer is)"


class IterativePrecoder(Precoder, Fittable):
    """A precoder with a receive gain `f`, fitted on sample symbols that all channels of the batch share.

    Sharing the samples makes a channel's result independent of the batch that it is in.
    """

    f: nn.Parameter
    _seed: Tensor
    _constellation: Constellation

    def __init__(
        self,
        h: Array,
        power: Power,
        noise_var: float,
        constellation: Constellation | None,
        num_samples: int,
        generator: torch.Generator | None,
    ) -> None:
        super().__init__(h, power, noise_var=noise_var)
        check_no_grad(NO_GRADIENT, h=self.h, power=self.limits)
        if is_mapped(self.h) or is_mapped(self.limits):
            raise ValueError("h, power: expected batch axes and not vmap, which cannot map over parameters")
        self.num_samples = check_count("num_samples", num_samples)
        check_memory(f"num_samples={num_samples}", 64 * num_samples * sum(self.h.shape[-2:]))
        keep_constellation(self, constellation)
        seed = torch.tensor(0)
        if generator is not None:
            seed = torch.randint(2**31, (), generator=generator, device=generator.device)
        self.register_buffer("_seed", seed.to(self.limits.device))

    def fit(self, max_iterations: int | None = None) -> FitReport:
        """Run the precoder's schedule from its present parameters, on all channels at once.

        It works under `no_grad` and `inference_mode`. A channel that does not converge is marked in the
        report and issues a `ConvergenceWarning`.

        Args:
            max_iterations: The limit: by default 5000 steps for a linear precoder, and 200 rounds of
                Algorithm 2 for a non-linear one.
        """
        return run_fit(self, max_iterations)

    def _samples(self, draw: int = 0) -> Tensor:
        """The sample symbols `(num_samples, M)`. The same `draw` gives the same symbols."""
        generator = torch.Generator().manual_seed(int(self._seed) + 7919 * (draw + 1))
        labels = balanced_labels(self._constellation.order, (self.num_samples, self.h.shape[-2]), generator)
        return exact_points(self._constellation)[labels].to(self.h)
