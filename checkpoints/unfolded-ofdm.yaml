version: 1
network: UnfoldedOFDMNet:num_layers=10
loss: {ber: 1, aclr: 0.05}
aclr_db: 45.3
baselines: ["nlrce:leakage_price=400"]
target_ber: 1.0e-3
lr: 0.004
epochs: 12
steps_per_epoch: 250
batch_size: 2
num_vectors: 128
seed: 1
scenarios:
  - {waveform: ofdm, num_antennas: 100, num_users: 10, power_db: [8, 11]}
  - {waveform: ofdm, num_antennas: 100, num_users: 10, power_db: [3, 13]}
  - {waveform: ofdm, num_antennas: 64, num_users: 8, power_db: [4, 15]}
  - {waveform: ofdm, num_antennas: 64, num_users: 16, power_db: [8, 20], channel_model: "multipath:num_taps=4"}
  - {waveform: ofdm, num_antennas: 32, num_users: 4, power_db: [-3, 8], constellation: 4qam}
  - {waveform: ofdm, num_antennas: 32, num_users: 4, power_db: [12, 22], constellation: 64qam}
  - {waveform: ofdm, num_antennas: 128, num_users: 4, power_db: [-2, 7], channel_model: "multipath:num_taps=2"}
  - {waveform: "ofdm:num_subcarriers=128", num_antennas: 16, num_users: 2, power_db: [4, 16]}
  - {waveform: ofdm, num_antennas: 100, num_users: 10, power_db: [5, 13], channel_model: "multipath:num_taps=1"}
  - {waveform: ofdm, num_antennas: 48, num_users: 6, power_db: [6, 14], channel_model: "multipath:num_taps=3"}
  - {waveform: "ofdm:num_subcarriers=32", num_antennas: 256, num_users: 4, power_db: [-3, 4]}
