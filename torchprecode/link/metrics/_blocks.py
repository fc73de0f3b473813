"""Blocks of received symbols: each receiver and each per-user metric works on one block per user."""

from torch import Tensor

from torchprecode._checks import Array, as_complex, as_symbols, as_tensor, broadcast_batches
from torchprecode.link.ofdm._waveform import OFDM, as_ofdm, blanked, subcarriers_of


def join_subcarriers(name: str, signal: Tensor, ofdm: OFDM | None, per_bit: bool = False) -> Tensor:
    """Turn an OFDM block `(..., L, K, M)` into `(..., L·U, M)`, the symbols on its used subcarriers.

    Without a waveform, return the signal as is. With `per_bit`, the signal has one more axis at the
    end, for the bits of each symbol.
    """
    if ofdm is None:
        return signal
    count = as_ofdm(ofdm).num_subcarriers
    axis = -3 if per_bit else -2
    if signal.ndim <= -axis or signal.shape[axis] != count:
        last_axes = "num_users, bits_per_symbol" if per_bit else "num_users"
        raise ValueError(
            f"{name}: expected shape (..., num_symbols, {count}, {last_axes}) for the {count} subcarriers "
            f"of ofdm, got {tuple(signal.shape)}"
        )
    return subcarriers_of(ofdm).select(signal, axis).flatten(axis - 1, axis)


def as_block(name: str, signal: Array, ofdm: OFDM | None) -> Tensor:
    """Check a complex block, of which only the used subcarriers need be finite."""
    return as_complex(name, blanked(name, signal, -2, ofdm), "num_vectors", "num_users")


def as_pair(name: str, received: Array, s: Array, ofdm: OFDM | None = None) -> tuple[Tensor, Tensor]:
    """Check a received block against the transmitted symbols, and return both as `(..., symbols, M)`."""
    received = join_subcarriers(name, as_block(name, received, ofdm), ofdm)
    s = join_subcarriers("s", as_symbols(blanked("s", s, -2, ofdm)), ofdm)
    if received.shape[-2:] != s.shape[-2:]:
        expected = f"(..., {s.shape[-2]}, {s.shape[-1]})"
        raise ValueError(f"{name}: expected shape {expected} like s, got {tuple(received.shape)}")
    broadcast_batches(**{name: received.shape[:-2]}, s=s.shape[:-2])
    return received, s


def as_bit_pair(name: str, received: Array, bits: Array, ofdm: OFDM | None) -> tuple[Tensor, Tensor]:
    """Check hard or soft bits against the transmitted bits, and return both as `(..., symbols, M, bits)`."""
    received = join_subcarriers(name, as_tensor(name, received), ofdm, per_bit=True)
    bits = join_subcarriers("bits", as_tensor("bits", bits), ofdm, per_bit=True)
    if bits.ndim < 3 or received.shape[-3:] != bits.shape[-3:] or bits.numel() == 0:
        found = f"{tuple(received.shape)} and {tuple(bits.shape)}"
        raise ValueError(f"expected two shapes (..., num_vectors, num_users, bits_per_symbol), got {found}")
    broadcast_batches(**{name: received.shape[:-3]}, bits=bits.shape[:-3])
    return received, bits
