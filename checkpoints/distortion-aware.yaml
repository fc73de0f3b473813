version: 1
network: DistortionAwareNet
pa: feys
loss: {polynomial_rate: 1}
baselines: ["zf:backoff_db=3.129"]
lr: 0.01
epochs: 5
steps_per_epoch: 300
batch_size: 8
num_vectors: 16
seed: 1
scenarios:
  # A power of 23.1 dB is the SNR of 20 dB of Feys et al., and 33.1 dB is their SNR of 30 dB.
  # Two thirds of the batches have 2 users.
  - {num_antennas: 64, num_users: 2, power_db: [23.1, 33.1], constellation: gaussian}
  - {num_antennas: 64, num_users: 2, power_db: [23.1, 33.1], constellation: gaussian}
  - {num_antennas: 64, num_users: 4, power_db: [23.1, 33.1], constellation: gaussian}
