# Each paper's main claim on real members: the RAND Health Insurance Experiment, with the papers'
# architectures and likelihoods. docs/papers.md gives the verdicts.
# For so few rows, the training is not the papers', which their own studies have. The networks get
# one-hot categories, several seeds, and our defaults for the optimiser, averaging and stopping.
# Models and tariffs are balanced, and the regressions for costs have a spline in age alone.
study: papers_on_rand

data: {example: rand_hie}

splits:
  cv5: {folds: 5}
  next_year: {rolling: 1}

models:
  # Laporta et al. (2025)
  nm_glm: {family: negative_multinomial, predictor: glm}
  nb_glm: {family: negative_binomial, predictor: glm}
  nm_network:
    <<: &plain {predictor: network, numeric: min_max, lasso: 0, split_weight: 1, seeds: 3}
    family: negative_multinomial
    hidden: [50, 40, 30, 20, 10]
    dispersion: nm_glm
  gamma_glm: {family: gamma, predictor: glm, splines: [age]}
  gamma_network: {<<: *plain, family: gamma, hidden: [30, 20, 10]}

  # Laporta (2022)
  qr:
    <<: &quantiles {family: quantile, perils: together, levels: [0.3, 0.7, 0.8, 0.9, 0.95]}
    predictor: glm
    splines: [age]
  qrnn: {<<: [*plain, *quantiles], hidden: [20, 15, 10], activation: tanh}
  q_cann: {<<: [*plain, *quantiles], hidden: [20, 15, 10], base: qr, train_base: true}

  # Jose et al. (2022)
  nb_cann:
    <<: *plain
    family: negative_binomial
    base: nb_glm
    dispersion: nb_glm
    hidden: [20, 15, 10]
    activation: tanh
    dropout: 0.02
    balance: glm
    seeds: 10

  # Lim (2021)
  zip_glm: {family: zero_inflated_poisson, predictor: glm, zero: constant}
  gamma_dglm: {family: gamma, predictor: glm, splines: [age], count_dependent: true}
  zip_network: {<<: *plain, family: zero_inflated_poisson, zero: constant, hidden: [25, 25], activation: elu}
  gamma_dnetwork: {<<: *plain, family: gamma, count_dependent: true, hidden: [25, 25], activation: elu}

  # Acar, Karabey and Gregori. Their mixed models need single claims, which RAND lacks.
  hurdle_nb: {family: hurdle_negative_binomial, predictor: glm}

tariffs:
  regression: {frequency: nm_glm, severity: gamma_glm}
  neural: {frequency: nm_network, severity: gamma_network}
  dglm: {frequency: zip_glm, severity: gamma_dglm}
  neurfs: {frequency: zip_network, severity: gamma_dnetwork}

explain: {models: [nm_network]}
