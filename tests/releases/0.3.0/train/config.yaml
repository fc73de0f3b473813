version: 1
network: UnfoldedNet:num_layers=1,width=2
scenarios:
- num_users: 2
  num_antennas: 8
  power_db: [4.0, 16.0]
validation: null
test: null
split: null
validation_channels: null
test_channels: null
pa: clipping
predistort: false
predistort_for: null
loss: null
baselines: [wf]
target_ber: 0.01
aclr_db: 45.0
lr: 0.003
optimizer: Adam
schedule: cosine
epochs: 2
steps_per_epoch: 2
batch_size: 8
num_vectors: 128
seed: 0
