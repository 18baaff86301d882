# Lim (2021), section 5: the GLM, the dGLM and NeurFS on freMTPL2, with their Gini matrix.
# docs/examples.md says how to make the two files below. The paper bands the ages and the power;
# here they stay numbers, with splines in the regressions.
study: lim_2021_fremtpl2

data:
  members: data/fremtpl2_policies.parquet
  id: IDpol
  exposure: Exposure
  claims: {path: data/fremtpl2_claims.parquet, key: [IDpol], amount: ClaimAmount}
  features:
    BonusMalus: numeric
    DrivAge: numeric
    VehAge: numeric
    VehPower: numeric
    Density: {type: numeric, transform: log}
    Area: categorical
    VehBrand: categorical
    VehGas: categorical
    Region: categorical

splits:
  holdout: {test_share: 0.3}

models:
  zip_glm: {family: zero_inflated_poisson, predictor: glm, zero: constant, splines: [DrivAge, VehAge]}
  gamma_glm: {family: gamma, predictor: glm, splines: [DrivAge]}
  gamma_dglm: {family: gamma, predictor: glm, splines: [DrivAge], count_dependent: true}
  zip_network:
    <<: &paper
      predictor: network
      hidden: [100, 100]
      activation: elu
      numeric: min_max
      optimizer: amsgrad
      schedule: plateau
      decay: 0.5
      decay_every: 5
      epochs: 100
      patience: 12 # the paper does not say when it stops
      seeds: 1
      lasso: 0
      split_weight: 1 # the plain likelihood
    family: zero_inflated_poisson
    zero: constant
    batch_norm: true
    dropout: 0.25
    batch_size: 256
    learning_rate: 0.001
  gamma_network: {<<: *paper, family: gamma, count_dependent: true, learning_rate: 0.005, batch_size: 128}

tariffs: # as in the paper, the dependence is priced at each policy's own exposure
  glm: {frequency: zip_glm, severity: gamma_glm}
  dglm: {frequency: zip_glm, severity: gamma_dglm, pro_rata: false}
  neurfs: {frequency: zip_network, severity: gamma_network, pro_rata: false}
