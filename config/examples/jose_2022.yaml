# Jose et al. (2022): networks and CANNs for rare admissions, with nagging, bias regularisation,
# 10 folds and a search over settings. Their data is private, so this runs on SIMULATED admissions.
# For the paper's scale, set `size: 2050100` and `seeds: 25`, and allow an hour or more.
study: jose_2022

data: {example: simulated_admissions, size: 250000}

splits:
  cv10: {folds: 10}

models:
  nb_glm: {family: negative_binomial, predictor: glm}
  poisson_glm: {family: poisson, predictor: glm}
  nn: &paper
    family: poisson
    predictor: network
    hidden: [20, 15, 10]
    activation: tanh
    numeric: min_max
    categorical: embedding
    embedding_size: 2
    optimizer: nadam
    averaging: false
    batch_size: 8192
    validation: 0.2
    seeds: 1
  nb_nn: &nagged
    <<: *paper
    family: negative_binomial
    dispersion: nb_glm
    dropout: 0.02
    balance: glm
    seeds: 5
  nb_cann: {<<: *nagged, base: nb_glm, balance: scale}

  # One setting at a time against `nn`, as in the paper. `pick: true` would add each grid's winner.
  layers: {<<: *paper, grid: {hidden: [[25, 20, 15], [15, 10, 5]]}}
  batch: {<<: *paper, grid: {batch_size: [30000]}}
  unstopped: {<<: *paper, validation: 0, grid: {epochs: [5, 20]}}
  penalty: {<<: *paper, grid: {ridge: [0.001, 0.00001]}}
  drop: {<<: *paper, grid: {dropout: [0.1]}}

explain: {models: [nb_glm, nb_cann], rows: 40000}
