# Chapter 4 of Laporta's thesis (2022): quantile regression, QRNN and Quantile-CANN, with Kupiec's
# tests and loaded premiums. Its data is private, so this runs on a SIMULATED fund of its shape.
# The thesis's other chapters are laporta_2025.yaml.
study: laporta_thesis

data: {example: simulated_health_fund}

splits:
  cv5: {folds: 5}

models:
  qr:
    family: quantile
    predictor: glm
    splines: [age, permanence]
    levels: &levels [0.1, 0.3, 0.5, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95] # among the members with a cost
    backtest: &backtest [0.7, 0.75, 0.8, 0.85, 0.9]
  qrnn: &network
    family: quantile
    predictor: network
    levels: *levels
    backtest: *backtest
    hidden: [20, 15, 10]
    activation: tanh
    numeric: min_max
    categorical: embedding
    embedding_size: 1
    optimizer: adam
    lasso: 0
    seeds: 1
    epochs: 2000
    patience: 10 # the thesis does not say
  q_cann: {<<: *network, activation: relu, base: qr, train_base: true}
  nm_network: &means # the networks of chapters 2 and 3
    family: negative_multinomial
    predictor: network
    hidden: [50, 40, 30, 20, 10]
    split_weight: 1
    lasso: 0
    seeds: 1
    numeric: min_max
    categorical: embedding
    embedding_size: 1
    optimizer: adam
    learning_rate: 0.003
    patience: 15 # laporta_2025.yaml waits the whole 200 epochs
  gamma_network: {<<: *means, family: gamma, hidden: [30, 20, 10]}

tariffs:
  expected: &expected {frequency: nm_network, severity: gamma_network}
  loaded_qr: {<<: *expected, quantile: qr, weight: 0.5, floor: false}
  loaded_qrnn: {<<: *expected, quantile: qrnn, weight: 0.5, floor: false}
  loaded_q_cann: {<<: *expected, quantile: q_cann, weight: 0.5, floor: false}

explain: {models: [qr, q_cann]}
