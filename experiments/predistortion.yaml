# NL-RCE behind amplifiers that are no clippers, with and without their inverse.
version: 1
schemes: ["nlrce:solver=accelerated,label=NL-RCE"]
vary:
  pa: [clipping, "rapp:smoothness=2", "rapp:smoothness=3", saleh]
  predistort: [false, true]
target_ber: [1e-2, 1e-3]
power_db: [0, 20]
estimator: semi-analytic
seed: 2026
