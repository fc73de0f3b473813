# What L-RCE's λ and NL-RCE's price trade among the three powers, beside the networks.
version: 1
schemes: ["nlrce:solver=accelerated,label=NL-RCE", "lrce:label=L-RCE", nlce, end-to-end, linear, unfolded, unfolded-16qam]
vary:
  lam: [0.01, 0.03, 0.1, 0.25, 0.5]
  radiated_price: [0, 1, 2, 4, 10]
target_ber: 1e-3
figures: [radiated_db:available_db, consumed_db:available_db]
channels: 32
estimator: semi-analytic
seed: 2026
