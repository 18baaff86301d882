# Laporta et al. (2025): a negative multinomial network for correlated perils, and Gamma networks,
# against regressions. Their data is private, so this runs on a SIMULATED fund of its shape.
study: laporta_2025

data:
  example: simulated_health_fund
  features:
    age: numeric
    gender: categorical
    # All models share a transform. The paper names this one only for the models of counts.
    permanence: {type: numeric, transform: log}
    region: categorical
    firm_size: numeric
    relation: categorical

splits:
  cv5: {folds: 5} # our regressions fit four folds; the paper's leave out the validation fold too

models:
  nm_glm: &glm {family: negative_multinomial, predictor: glm, balance: none}
  nm_spline_glm: {<<: *glm, splines: {age: 12}} # not in the paper
  poisson_glm: {<<: *glm, family: poisson}
  nb_glm: {<<: *glm, family: negative_binomial}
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
    optimizer: adam # the paper says stochastic gradient descent, with no rate or batch size
    learning_rate: 0.003
    averaging: false
    balance: none
    validation: 0.25 # a random quarter; the paper takes one of the four training folds
    epochs: 2000
    patience: 200
  nb_network: {<<: *paper, family: negative_binomial, dispersion: nb_glm} # one for each peril
  # This stands for the paper's GAMLSS, with splines in the mean and a constant dispersion.
  gamma_glm: {<<: *glm, family: gamma, splines: [age, permanence, firm_size]}
  gamma_linear_glm: {<<: *glm, family: gamma} # of Appendix B
  gamma_network: {<<: *paper, family: gamma, hidden: [30, 20, 10], dispersion: learned, epochs: 1000}

tariffs: # compared over all folds, and in the paper on the first
  regression: &regression {frequency: nm_glm, severity: gamma_glm, balance: none}
  independent_perils: {<<: *regression, frequency: nb_glm} # not in the paper
  spline_regression: {<<: *regression, frequency: nm_spline_glm} # not in the paper
  independent_networks: {frequency: nb_network, severity: gamma_network, balance: none}
  neural: {frequency: nm_network, severity: gamma_network, balance: none}

explain: {models: [nm_glm, nm_network, gamma_glm, gamma_network, neural]}
