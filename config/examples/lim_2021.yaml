# Lim (2021), section 4: the GLM, the dGLM and NeurFS on his SIMULATED portfolio, whose truth is
# π = 0.2, γ = 0.5 and φ = 1. His real data is in lim_2021_fremtpl2.yaml.
# An average of n claims has the dispersion φ/n here, and φ in the paper's eq. 11.
study: lim_2021

data: {example: simulated_dependence}

splits:
  cv5: {folds: 5} # the paper fits all rows, and measures its errors on a grid

models:
  zip_glm: {family: zero_inflated_poisson, predictor: glm, zero: constant, balance: none}
  gamma_glm: {family: gamma, predictor: glm, balance: none}
  gamma_dglm: {family: gamma, predictor: glm, count_dependent: true, balance: none}
  zip_network:
    <<: &paper
      predictor: network
      hidden: [25, 25]
      activation: elu
      numeric: min_max
      optimizer: amsgrad
      schedule: step
      decay: 0.9
      decay_every: 5
      batch_size: 512
      epochs: 50
      validation: 0
      averaging: false
      balance: none
      seeds: 1
      lasso: 0
      split_weight: 1 # the plain likelihood
    family: zero_inflated_poisson
    zero: constant
    learning_rate: 0.01
  gamma_network: {<<: *paper, family: gamma, count_dependent: true, learning_rate: 0.02}

tariffs:
  glm: {frequency: zip_glm, severity: gamma_glm, balance: none}
  dglm: {frequency: zip_glm, severity: gamma_dglm, balance: none}
  neurfs: {frequency: zip_network, severity: gamma_network, balance: none}

explain:
  models: [zip_glm, zip_network, gamma_glm, gamma_dglm, gamma_network, glm, dglm, neurfs]
  surface: [x1, x2]
