# Users whose path losses spread over 20 dB: one common receive gain (0), up to equal power for each (1).
version: 1
schemes: [wf, "nlrce:solver=accelerated,label=NL-RCE"]
power_db: 5:5:25
path_loss_db: [0, 20]
vary: {user_gains: [0, 0.5, 1]}
figures: [sum_rate:available_db, min_rate:available_db]
seed: 2026
