version: 1
power_db: [4.0, 9.0]
channel_model: rician
num_users: 2
normalize: none
drop_nan: false
csi_error: 0.01
constellation: 16qam
path_loss_db: [0.0, 6.0]
antenna_limits: [1.0, 2.0]
max_bytes: 2147483648
schemes: [wf, 'lrce:user_gains=0.5']
pa: rapp:smoothness=3
predistort: false
receiver: pilots
gaussian_inputs: true
channels: 4
num_vectors: 500
noise_draws: 1
estimator: monte-carlo
seed: 7
double: false
batch_size: 2
vary:
  num_antennas: [8, 12]
  lam: [0.2]
