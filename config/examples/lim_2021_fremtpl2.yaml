# Lim (2021), section 5: the GLM, the dGLM and NeurFS on freMTPL2, with their Gini matrix.
# docs/examples.md says how to make the two files below. They have 678,007 policies, while the
# paper's version of the data has 668,897.
# An average of n claims has the dispersion φ/n here, and φ in the paper's eq. 11.
study: lim_2021_fremtpl2

data:
  members: # in the bands of Table 2, which gives six classes of power but not their limits
    query: >
      select * replace (
        case when DrivAge <= 21 then '18-21' when DrivAge <= 25 then '22-25'
          when DrivAge <= 35 then '26-35' when DrivAge <= 45 then '36-45'
          when DrivAge <= 55 then '46-55' when DrivAge <= 70 then '56-70'
          else 'over 70' end as DrivAge,
        case when VehAge <= 1 then '0-1' when VehAge <= 4 then '2-4'
          when VehAge <= 10 then '5-10' else 'over 10' end as VehAge,
        least(VehPower, 9) as VehPower
      ) from 'data/fremtpl2_policies.parquet'
  id: IDpol
  exposure: Exposure
  claims: {path: data/fremtpl2_claims.parquet, key: [IDpol], amount: ClaimAmount}
  features:
    BonusMalus: numeric
    DrivAge: categorical
    VehAge: categorical
    VehPower: categorical
    Density: {type: numeric, transform: log} # as in the paper's section 5.3
    Area: categorical
    VehBrand: categorical
    VehGas: categorical
    Region: categorical

splits:
  holdout: {test_share: 0.3}

models:
  zip_glm: {family: zero_inflated_poisson, predictor: glm, zero: constant, balance: none}
  gamma_glm: {family: gamma, predictor: glm, balance: none}
  gamma_dglm: {family: gamma, predictor: glm, count_dependent: true, balance: none}
  zip_network:
    <<: &paper
      predictor: network
      hidden: [100, 100]
      activation: elu
      numeric: min_max
      optimizer: amsgrad
      schedule: plateau
      decay: 0.5
      decay_every: 2 # Table 3 has one patience, but the rate must fall before training stops
      epochs: 100
      patience: 5
      validation: 0.2 # the paper does not say
      averaging: false
      balance: none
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
  glm: {frequency: zip_glm, severity: gamma_glm, balance: none}
  dglm: {frequency: zip_glm, severity: gamma_dglm, pro_rata: false, balance: none}
  neurfs: {frequency: zip_network, severity: gamma_network, pro_rata: false, balance: none}
