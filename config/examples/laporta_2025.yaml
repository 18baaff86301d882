# Laporta et al. (2025): a negative multinomial network for correlated perils, and Gamma networks,
# against regressions. Their data is private, so this runs on a SIMULATED fund of its shape.
study: laporta_2025

data: {example: simulated_health_fund}

splits:
  cv5: {folds: 5}

models:
  nm_glm: {family: negative_multinomial, predictor: glm} # linear, as in the paper
  nm_spline_glm: {family: negative_multinomial, predictor: glm, splines: {age: 12}} # not in the paper
  poisson_glm: {family: poisson, predictor: glm}
  nb_glm: {family: negative_binomial, predictor: glm}
  nm_network: &paper
    family: negative_multinomial
    predictor: network
    hidden: [50, 40, 30, 20, 10]
    dispersion: nm_glm
    split_weight: 1 # the plain likelihood
    seeds: 1
    lasso: 0
    activation: relu
    numeric: min_max
    categorical: embedding
    embedding_size: 1
    optimizer: adam
    learning_rate: 0.003
    averaging: false
    validation: 0.25 # one of the four training folds
    epochs: 2000
    patience: 200
  nb_network: {<<: *paper, family: negative_binomial, dispersion: nb_glm} # one for each peril
  gamma_glm: {family: gamma, predictor: glm, splines: [age, permanence, firm_size]}
  gamma_network: {<<: *paper, family: gamma, hidden: [30, 20, 10], dispersion: learned, epochs: 1000}

tariffs:
  regression: {frequency: nm_glm, severity: gamma_glm}
  independent_perils: {frequency: nb_glm, severity: gamma_glm}
  spline_regression: {frequency: nm_spline_glm, severity: gamma_glm}
  independent_networks: {frequency: nb_network, severity: gamma_network}
  neural: {frequency: nm_network, severity: gamma_network}

explain: {models: [nm_glm, nm_network, gamma_glm, gamma_network, neural]}
