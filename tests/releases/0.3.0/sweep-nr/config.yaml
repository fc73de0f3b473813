version: 1
power_db: [4.0, 9.0]
waveform: nr:bandwidth_mhz=5,spacing_khz=30
channel_model: multipath:num_taps=2
num_users: 2
num_antennas: 8
normalize: none
drop_nan: false
csi_error: 0.01
constellation: 16qam
max_bytes: 2147483648
schemes: [unfolded-cell, 'wf:aclr_db=45']
pa: clipping
predistort: false
receiver: blind
gaussian_inputs: false
channels: 4
num_vectors: 500
noise_draws: 1
estimator: monte-carlo
seed: 7
double: false
batch_size: 2
