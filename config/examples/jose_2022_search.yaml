# Jose et al. (2022): their search over a network's settings, one at a time, and the nagging of 50
# seeds, with a tenth of the rows for testing. This runs on SIMULATED admissions of their size.
# The paper caps a row's admissions at five. Ours are not capped.
study: jose_2022_search

data: {example: simulated_admissions}

splits:
  holdout: {test_share: 0.1}

models:
  poisson_glm: {family: poisson, predictor: glm}
  nb_glm: {family: negative_binomial, predictor: glm}
  nn: &paper
    family: poisson
    predictor: network
    hidden: [20, 15, 10]
    activation: tanh
    numeric: min_max # from 0 to 1; the paper scales from −1 to 1
    categorical: embedding
    embedding_size: 2
    optimizer: nadam
    learning_rate: 0.01 # the paper does not say
    averaging: false
    lasso: 0
    batch_size: 30000
    validation: 0.2
    epochs: 500
    patience: 3 # the paper runs all epochs, and keeps the best
    balance: none
    seeds: 1
  cann: {<<: *paper, base: poisson_glm, dropout: 0.02} # as in Table 8

  # The paper tries more layers and batch sizes, and crosses them with 100 to 2,000 epochs. It
  # trains these variants for a fixed number of epochs, while ours stop early, but for `unstopped`.
  # Its ridge spares the output layer, and its unstopped networks still set a fifth of the rows
  # aside. It repeats its main comparisons over 50 seeds, and with the layers [25, 20, 15].
  # `pick: true` would add each grid's winner.
  layers: {<<: *paper, grid: {hidden: [[100, 75, 50], [50, 35, 25], [25, 20, 15], [15, 10, 5]]}}
  batch: {<<: *paper, grid: {batch_size: [10000, 100000, 500000]}}
  unstopped: {<<: *paper, validation: 0, grid: {epochs: [10, 100]}}
  penalty: {<<: *paper, grid: {ridge: [0.1, 0.001, 0.00001, 0.00000001]}}
  drop: {<<: *paper, grid: {dropout: [0.01, 0.02, 0.05, 0.1]}}

  # The paper adjusts the regression's dispersion once, by the test loss.
  nb_nn: &nb {<<: *paper, family: negative_binomial, dispersion: nb_glm, dropout: 0.02}
  bias: {<<: *nb, grid: {balance: [scale, glm]}}
  nagged_nn: &nagged {<<: *nb, balance: glm, seeds: 50}
  nagged_cann: {<<: *nagged, base: nb_glm}

explain: {models: [poisson_glm, nn], rows: 40000}
