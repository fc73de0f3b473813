# The network for the cell against the solver, and against null-space clipping with one round per layer.
version: 1
waveform: ofdm:num_subcarriers=64,spacing_khz=120
channel_model: umi
num_antennas: 64
num_users: 8
constellation: gaussian
schemes:
  - null-space:filter=wmmse,objective=fair,aclr_db=45,rounds=12,label=Null-space clipping
  - nlrce:objective=fair,aclr_db=45,label=NL-RCE
  - unfolded-cell
power_db: [0, 10, 20, 30]
vary:
  csi_error: [0, 0.02]
channels: 16
num_vectors: 512  # 8 OFDM symbols
seed: 2026
