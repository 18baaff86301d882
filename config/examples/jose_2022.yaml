# Jose et al. (2022): networks and CANNs for rare admissions, with nagging and bias regularisation
# over 10 folds. Their data is private, so this runs on SIMULATED admissions of its size.
# Their search over settings is jose_2022_search.yaml.
study: jose_2022

data: {example: simulated_admissions}

splits:
  cv10: {folds: 10}

models:
  nb_glm: {family: negative_binomial, predictor: glm}
  nb_nn: &paper
    family: negative_binomial
    dispersion: nb_glm
    predictor: network
    hidden: [20, 15, 10]
    activation: tanh
    numeric: min_max
    categorical: embedding
    embedding_size: 2
    optimizer: nadam
    averaging: false
    lasso: 0
    dropout: 0.02
    batch_size: 30000
    validation: 0.2
    epochs: 500
    patience: 3 # the paper runs all epochs, and keeps the best
    seeds: 25
  nb_cann: {<<: *paper, base: nb_glm}

explain: {models: [nb_glm, nb_cann], rows: 40000}
