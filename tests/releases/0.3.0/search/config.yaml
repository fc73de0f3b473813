version: 1
power_db: [-20.0, 50.0]
num_users: 2
num_antennas: 32
normalize: none
drop_nan: false
csi_error: 0.0
constellation: 16qam
max_bytes: 2147483648
schemes: [zf, wf]
pa: rapp:smoothness=3
predistort: false
receiver: blind
target_ber: [0.01]
gaussian_inputs: false
channels: 4
num_vectors: 500
noise_draws: 1
estimator: monte-carlo
seed: 7
double: false
batch_size: 2
channel_model: rayleigh
