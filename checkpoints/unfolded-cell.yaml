version: 1
network: UnfoldedCellNet:num_layers=12
loss: {fair_rate: 1, channel_aclr: 0.05}
aclr_db: 45.2
baselines: ["null-space:filter=wmmse,objective=fair,aclr_db=45,rounds=12"]
lr: 0.003
epochs: 16
steps_per_epoch: 400
batch_size: 4
num_vectors: 64
seed: 1
# The prefixes are long enough for the cells' delays. They do not change the signal within an OFDM symbol.
scenarios:
  - &cell
    waveform: ofdm:num_subcarriers=32,spacing_khz=240,prefix=128
    channel_model: umi
    num_antennas: 64
    num_users: 8
    power_db: [-5, 35]
    constellation: gaussian
  - {<<: *cell, csi_error: [0, 0.02]}
  - {<<: *cell, channel_model: "umi:rows=4,polarization=vertical,indoor_probability=0,site_distance_m=100"}
  - {<<: *cell, channel_model: "umi:rows=4,polarization=vertical,indoor_probability=0,site_distance_m=100", num_users: 4, csi_error: [0, 0.02], waveform: "ofdm:num_subcarriers=32,spacing_khz=30"}
  - {<<: *cell, channel_model: "umi:rows=4,polarization=vertical,indoor_probability=0,site_distance_m=100", num_users: 2}
  - {<<: *cell, channel_model: "umi:rows=4,polarization=vertical,indoor_probability=0,site_distance_m=100", num_users: 16}
  - {<<: *cell, num_users: 16, csi_error: [0, 0.02], waveform: "ofdm:num_subcarriers=32,oversampling=3.375,spacing_khz=240,prefix=108"}
  - {<<: *cell, channel_model: "uma:rows=2,polarization=vertical,indoor_probability=0,site_distance_m=100", num_antennas: 32, num_users: 1}
  - {<<: *cell, channel_model: "uma:rows=2,polarization=vertical,indoor_probability=0,site_distance_m=100", num_antennas: 32, num_users: 2, waveform: "ofdm:num_subcarriers=32,spacing_khz=30"}
  - {<<: *cell, channel_model: "uma:rows=2,polarization=vertical,indoor_probability=0,site_distance_m=100", num_antennas: 32, num_users: 4, waveform: "ofdm:num_subcarriers=64,spacing_khz=120,prefix=256"}
  - {<<: *cell, channel_model: "uma:rows=2,polarization=vertical,indoor_probability=0,site_distance_m=100", num_antennas: 32, num_users: 4, waveform: "ofdm:num_subcarriers=32,oversampling=3.375,spacing_khz=240,prefix=108"}
  - {<<: *cell, channel_model: "uma:rows=2,polarization=vertical,indoor_probability=0,site_distance_m=100", num_antennas: 32, csi_error: [0, 0.02]}
  - {<<: *cell, channel_model: "uma:rows=2,polarization=vertical,indoor_probability=0,site_distance_m=100", num_antennas: 32, num_users: 3, csi_error: [0, 0.2], waveform: "ofdm:num_subcarriers=32,oversampling=5,spacing_khz=120,prefix=160"}
  - {<<: *cell, channel_model: "uma:rows=1,indoor_probability=0", num_antennas: 32, num_users: 4}
  - {<<: *cell, channel_model: "uma:rows=1,indoor_probability=0", num_antennas: 32, num_users: 2, csi_error: [0, 0.2], waveform: "ofdm:num_subcarriers=32,oversampling=3.375,spacing_khz=240,prefix=108"}
  - {<<: *cell, channel_model: "uma:rows=1,indoor_probability=0", num_antennas: 32, num_users: 12, waveform: "ofdm:num_subcarriers=32,oversampling=5,spacing_khz=120,prefix=160"}
  - {<<: *cell, channel_model: "umi:carrier_ghz=28,indoor_probability=0", num_antennas: 16, num_users: 1, csi_error: [0, 0.2], waveform: "ofdm:num_subcarriers=32,spacing_khz=30"}
  - {<<: *cell, channel_model: "umi:carrier_ghz=28,indoor_probability=0", num_antennas: 16, num_users: 2, waveform: "ofdm:num_subcarriers=128,spacing_khz=120,prefix=512"}
  - {<<: *cell, channel_model: "umi:carrier_ghz=28,indoor_probability=0", num_antennas: 16, num_users: 4, waveform: "ofdm:num_subcarriers=32,oversampling=3.375,spacing_khz=240,prefix=108"}
  - {<<: *cell, num_antennas: 16, csi_error: [0, 0.2], waveform: "ofdm:num_subcarriers=64,spacing_khz=120,prefix=256"}
  - {<<: *cell, num_antennas: 8, num_users: 2, waveform: "ofdm:num_subcarriers=128,spacing_khz=120,prefix=512"}
  - {<<: *cell, channel_model: "umi:carrier_ghz=28,indoor_probability=0", num_antennas: 128, num_users: 6}
  - {<<: *cell, channel_model: "umi:carrier_ghz=28,indoor_probability=0", num_antennas: 128, num_users: 16, csi_error: [0, 0.02]}
  - {<<: *cell, channel_model: "uma", num_antennas: 48, num_users: 6, waveform: "ofdm:num_subcarriers=32,spacing_khz=30"}
  - {<<: *cell, channel_model: "umi:rows=4,polarization=vertical,indoor_probability=0,site_distance_m=100", num_antennas: 32, num_users: 6, waveform: "ofdm:num_subcarriers=32,oversampling=3.375,spacing_khz=240,prefix=108"}
