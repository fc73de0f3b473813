"""The precoders for OFDM."""
