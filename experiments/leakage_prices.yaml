# Leakage prices, fixed back-offs and L-RCE on 64 subcarriers, where the ACLR counts only the spectral regrowth.
version: 1
waveform: ofdm:num_subcarriers=64,oversampling=4
channel_model: multipath:num_taps=8
schemes:
  - wf-no-pa
  - wf
  - wf:backoff_db=8.1
  - clip-filter:backoff_db=2.5
  - null-space:aclr_db=45
  - lrce:lam=0.1
  - nlrce:leakage_price=100
  - nlrce:leakage_price=300
  - nlrce:leakage_price=1000
  - nlrce:leakage_price=300,radiated_price=1
  - nlrce:aclr_db=45
  - unfolded-ofdm
power_db: [4, 6.5, 9, 10, 12.5, 16]
channels: 12
num_vectors: 512  # 8 OFDM symbols
estimator: semi-analytic
seed: 2026
