# Chapter 4 of Laporta's thesis (2022): quantile regression, QRNN and Quantile-CANN, with Kupiec's
# tests and loaded premiums. Its data is private, so this runs on a SIMULATED fund of its shape.
# The thesis's other chapters are laporta_2025.yaml.
study: laporta_thesis

data:
  example: simulated_health_fund
  features:
    age: numeric
    gender: categorical
    permanence: numeric # as in chapters 3 and 4; chapter 2 takes its logarithm for the counts
    region: categorical
    firm_size: numeric
    relation: categorical

splits:
  cv5: {folds: 5} # our regressions fit four folds; the thesis's leave out the validation fold too

models:
  # The thesis has one linear logistic part for all three quantile models. Ours have splines.
  qr:
    <<: &quantiles
      family: quantile
      perils: together
      # The thesis compares the levels from 0.7 to 0.9, among the members with a cost, and fits each
      # on its own. Our networks fit all levels at once, and we interpolate between them.
      levels: [0.1, 0.3, 0.5, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95]
      level: 0.95
      backtest: [0.7, 0.75, 0.8, 0.85, 0.9] # beyond the thesis, which tests only `level`
    predictor: glm
    splines: [age, permanence]
  qrnn: &qrnn
    <<:
      - *quantiles
      - &training
        predictor: network
        numeric: min_max
        categorical: embedding
        embedding_size: 1
        optimizer: adam # the thesis says stochastic gradient descent, with no batch size
        learning_rate: 0.003 # it gives none for these models, and calls 0.001 a usual one
        averaging: false
        lasso: 0
        seeds: 1
        validation: 0.25 # a random quarter; the thesis takes one of the four training folds
        epochs: 2000
        patience: 20 # the thesis does not say
    hidden: [20, 15, 10]
    activation: tanh # the thesis also puts an exponential on the output, which is a log cost
  q_cann: {<<: *qrnn, activation: relu, base: qr, train_base: true}

  # The expected cost comes from the networks of chapters 2 and 3.
  nm_glm: {family: negative_multinomial, predictor: glm, balance: none}
  nm_network:
    <<: *training
    family: negative_multinomial
    hidden: [50, 40, 30, 20, 10]
    dispersion: nm_glm
    split_weight: 1 # the plain likelihood
    balance: none
  gamma_network: {<<: *training, family: gamma, hidden: [30, 20, 10], epochs: 1000, balance: none}

tariffs: # tested and compared over all folds, and in the thesis on the first
  expected: &expected {frequency: nm_network, severity: gamma_network, balance: none}
  loaded_qr: &loaded {<<: *expected, quantile: qr, weight: 0.5, floor: false} # it gives no weight
  loaded_qrnn: {<<: *loaded, quantile: qrnn}
  loaded_q_cann: {<<: *loaded, quantile: q_cann}

# We explain the quantile at `level`. The thesis explains that at 0.8 among the members with a cost.
explain: {models: [qr, qrnn, q_cann]}
