version: 1
power_db: [4.0, 9.0]
waveform: ofdm:num_subcarriers=16
channel_model: multipath:num_taps=2
num_users: 2
num_antennas: 8
normalize: none
drop_nan: false
csi_error: 0.0
constellation: 16qam
max_bytes: 2147483648
schemes: [clip-filter, 'nlrce:leakage_price=100']
pa: rapp:smoothness=3
predistort: true
receiver: blind
gaussian_inputs: false
channels: 4
num_vectors: 500
noise_draws: 1
estimator: monte-carlo
seed: 7
double: false
batch_size: 2
