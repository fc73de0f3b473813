version: 1
network: EdgeGNN:width=64
pa: feys
loss: {polynomial_rate: 1}
baselines: ["zf:backoff_db=3.129"]
optimizer: Muon:weight_decay=0
lr: 0.01
epochs: 6
steps_per_epoch: 500
batch_size: 24
num_vectors: 16
seed: 1
scenarios:
  # A power of 23.1 dB is the SNR of 20 dB of Feys et al., and 33.1 dB is their SNR of 30 dB.
  - {num_antennas: 64, num_users: 2, power_db: [23.1, 33.1], constellation: gaussian}
