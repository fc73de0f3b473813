# The power that each precoder requires on an NR carrier, at an ACLR of 45 dB. `make wideband` runs this file.
version: 1
waveform: nr:bandwidth_mhz=5,spacing_khz=15
channel_model: multipath:num_taps=8
schemes:
  - wf
  - wf:aclr_db=45
  - null-space:aclr_db=45
  - nlrce:aclr_db=45
  - unfolded-ofdm
power_db: [9, 10.5, 12.5, 16]
channels: 4
num_vectors: 2100  # 7 OFDM symbols
estimator: semi-analytic
seed: 2026
