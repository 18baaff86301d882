# Chapter 4 of Laporta's thesis (2022): quantile regression, QRNN and Quantile-CANN, with Kupiec's
# tests and loaded premiums. Its data is private, so this runs on a SIMULATED fund of its shape.
# The thesis's other chapters are laporta_2025.yaml.
study: laporta_thesis

data: {example: simulated_health_fund, size: 100000}

splits:
  holdout: {test_share: 0.3}

models:
  qr: &levels
    family: quantile
    predictor: glm
    levels: [0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9] # among the members with a cost
    backtest: [0.7, 0.75, 0.8, 0.85, 0.9]
    level: 0.9
  qrnn: &network
    <<: *levels
    predictor: network
    hidden: [20, 15, 10]
    activation: tanh
    numeric: min_max
    categorical: embedding
    embedding_size: 1
    optimizer: adam
    seeds: 3
    epochs: 200
    patience: 10
  q_cann: {<<: *network, activation: relu, base: qr, train_base: true}
  nb_glm: {family: negative_binomial, predictor: glm, splines: [age]}
  gamma_glm: {family: gamma, predictor: glm, splines: [age]}

tariffs:
  expected: &expected {frequency: nb_glm, severity: gamma_glm}
  loaded_qr: {<<: *expected, quantile: qr, weight: 0.5, floor: false}
  loaded_qrnn: {<<: *expected, quantile: qrnn, weight: 0.5, floor: false}
  loaded_q_cann: {<<: *expected, quantile: q_cann, weight: 0.5, floor: false}

explain: {models: [qr, q_cann]}
