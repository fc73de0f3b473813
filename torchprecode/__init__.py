"""Multi-user precoding for clipping power amplifiers.

The public interface is what `__all__` lists here and in `torchprecode.lightning`.
"""

import sys as _sys
import typing as _typing

from torchprecode._moved import keep_old_paths as _keep_old_paths
from torchprecode._version import __version__
from torchprecode._warnings import ChannelGainWarning, ConvergenceWarning, OutOfReachWarning
from torchprecode.deployment._onnx import export_onnx
from torchprecode.deployment._operations import OperationCount, count_operations
from torchprecode.io._channels import load_channels
from torchprecode.io._checkpoint import load_checkpoint, save_checkpoint
from torchprecode.io._measurements._recordings import load_recording
from torchprecode.io._measurements._sigmf import load_sample_rate, save_recording
from torchprecode.io._measurements._tables import load_table
from torchprecode.kernels._seam import use_kernels
from torchprecode.learned import losses
from torchprecode.learned._distortion_aware import DistortionAwareNet
from torchprecode.learned._edge_gnn import EdgeGNN, EdgeLayer
from torchprecode.learned._layer import NLRCELayer
from torchprecode.learned._linear import LinearNet
from torchprecode.learned._pretrained import pretrained
from torchprecode.learned._soft_bits import LearnedSoftBits
from torchprecode.learned._transceiver import Transceiver
from torchprecode.learned._unfolded import UnfoldedNet
from torchprecode.learned._unfolded_cell import UnfoldedCellNet
from torchprecode.learned._unfolded_ofdm import UnfoldedOFDMNet
from torchprecode.link._downlink import Downlink, NoisyChannel
from torchprecode.link._power import PerAntenna, available_power, consumed_power, radiated_power
from torchprecode.link._receivers import BlindGain, PilotGain, expected_ber
from torchprecode.link.amplifiers._array import AmplifierArray
from torchprecode.link.amplifiers._base import Amplifier
from torchprecode.link.amplifiers._clipping import ClippingPA
from torchprecode.link.amplifiers._front_end import AmplifierFitReport
from torchprecode.link.amplifiers._memory_polynomial import MemoryPolynomialPA
from torchprecode.link.amplifiers._polynomial import PolynomialPA
from torchprecode.link.amplifiers._predistorted import Predistorted
from torchprecode.link.amplifiers._rapp import RappPA
from torchprecode.link.amplifiers._saleh import SalehPA
from torchprecode.link.amplifiers._table import TablePA
from torchprecode.link.channels._estimate import estimate_channel
from torchprecode.link.channels._kronecker import Kronecker
from torchprecode.link.channels._multipath import Multipath
from torchprecode.link.channels._paths import from_paths
from torchprecode.link.channels._pilots import estimate_from_pilots
from torchprecode.link.channels._rayleigh import Rayleigh
from torchprecode.link.channels._rician import Rician
from torchprecode.link.channels._sionna import from_sionna
from torchprecode.link.channels._urban import UMa, UMi
from torchprecode.link.channels._users import draw_users
from torchprecode.link.metrics._conformance import evm_limit, mask_margin_db, noiseless_evm
from torchprecode.link.metrics._errors import ber, evm, mse
from torchprecode.link.metrics._polynomial_rate import polynomial_rate
from torchprecode.link.metrics._rates import achievable_rate, bussgang_rate
from torchprecode.link.metrics._spectrum import aclr_db, papr_db, spectrum
from torchprecode.link.modulation._constellation import Constellation
from torchprecode.link.modulation._custom import CustomConstellation
from torchprecode.link.modulation._learned import LearnedConstellation
from torchprecode.link.modulation._psk import PSK
from torchprecode.link.modulation._qam import QAM
from torchprecode.link.modulation._soft_bits import SoftBits
from torchprecode.link.ofdm._waveform import OFDM
from torchprecode.optim._step_halving import StepHalving
from torchprecode.precoders._base import Precoder
from torchprecode.precoders._fit import FitReport
from torchprecode.precoders._scheme import PerChannel
from torchprecode.precoders.linear._choose_lam import choose_lam
from torchprecode.precoders.linear._end_to_end import EndToEndLinear
from torchprecode.precoders.linear._lrce import LRCE
from torchprecode.precoders.linear._matched_filter import MatchedFilter
from torchprecode.precoders.linear._rzf import RZF
from torchprecode.precoders.linear._sum_rate import SumRateLinear
from torchprecode.precoders.linear._wiener import Wiener
from torchprecode.precoders.linear._wmmse import WMMSE
from torchprecode.precoders.linear._z3ro import Z3RO
from torchprecode.precoders.linear._zero_forcing import ZeroForcing
from torchprecode.precoders.nonlinear._c2po import C2PO
from torchprecode.precoders.nonlinear._constructive_interference import ConstructiveInterference
from torchprecode.precoders.nonlinear._nlce import NLCE
from torchprecode.precoders.nonlinear._nlrce import NLRCE
from torchprecode.precoders.nonlinear._squid import SQUID
from torchprecode.precoders.nonlinear._symbol_batch import SymbolBatch
from torchprecode.precoders.solvers._problem import Solution
from torchprecode.precoders.wideband._clip_filter import ClipFilter
from torchprecode.precoders.wideband._linear import WidebandLinear
from torchprecode.precoders.wideband._lrce import WidebandLRCE
from torchprecode.precoders.wideband._nlrce import WidebandNLRCE
from torchprecode.precoders.wideband._null_space import NullSpaceClipping
from torchprecode.results._estimates import Interval
from torchprecode.results._pattern import Pattern, radiation_pattern
from torchprecode.results._results import SweepResults

__all__ = [
    "C2PO",
    "LRCE",
    "NLCE",
    "NLRCE",
    "OFDM",
    "PSK",
    "QAM",
    "RZF",
    "SQUID",
    "WMMSE",
    "Z3RO",
    "Amplifier",
    "AmplifierArray",
    "AmplifierFitReport",
    "BlindGain",
    "ChannelGainWarning",
    "ClipFilter",
    "ClippingPA",
    "Constellation",
    "ConstructiveInterference",
    "ConvergenceWarning",
    "CustomConstellation",
    "DistortionAwareNet",
    "Downlink",
    "EdgeGNN",
    "EdgeLayer",
    "EndToEndLinear",
    "FitReport",
    "Interval",
    "Kronecker",
    "LearnedConstellation",
    "LearnedSoftBits",
    "LinearNet",
    "MatchedFilter",
    "MemoryPolynomialPA",
    "Multipath",
    "NLRCELayer",
    "NoisyChannel",
    "NullSpaceClipping",
    "OperationCount",
    "OutOfReachWarning",
    "Pattern",
    "PerAntenna",
    "PerChannel",
    "PilotGain",
    "PolynomialPA",
    "Precoder",
    "Predistorted",
    "RappPA",
    "Rayleigh",
    "Rician",
    "SalehPA",
    "SoftBits",
    "Solution",
    "StepHalving",
    "SumRateLinear",
    "SweepResults",
    "SymbolBatch",
    "TablePA",
    "Transceiver",
    "UMa",
    "UMi",
    "UnfoldedCellNet",
    "UnfoldedNet",
    "UnfoldedOFDMNet",
    "WidebandLRCE",
    "WidebandLinear",
    "WidebandNLRCE",
    "Wiener",
    "ZeroForcing",
    "__version__",
    "achievable_rate",
    "aclr_db",
    "available_power",
    "ber",
    "bussgang_rate",
    "choose_lam",
    "consumed_power",
    "count_operations",
    "draw_users",
    "estimate_channel",
    "estimate_from_pilots",
    "evm",
    "evm_limit",
    "expected_ber",
    "export_onnx",
    "from_paths",
    "from_sionna",
    "load_channels",
    "load_checkpoint",
    "load_recording",
    "load_sample_rate",
    "load_table",
    "losses",
    "mask_margin_db",
    "mse",
    "noiseless_evm",
    "papr_db",
    "polynomial_rate",
    "pretrained",
    "radiated_power",
    "radiation_pattern",
    "save_checkpoint",
    "save_recording",
    "spectrum",
    "use_kernels",
]

_IN_LIGHTNING = ("ChannelData", "FitModule", "SweepModule", "TrainModule", "sweep")

if not _typing.TYPE_CHECKING:  # a type checker would otherwise accept any name

    def __getattr__(name: str) -> _typing.NoReturn:
        hint = f"; use `from torchprecode.lightning import {name}`" if name in _IN_LIGHTNING else ""
        raise AttributeError(f"module 'torchprecode' has no attribute {name!r}{hint}")


_sys.modules["torchprecode.losses"] = losses  # for `from torchprecode.losses import ...`, as with `os.path`
_keep_old_paths()
