# Jose et al. (2022): networks and CANNs for rare admissions, with nagging and bias regularisation
# over 10 folds. Their data is private, so this runs on SIMULATED admissions of its size.
# Their search over settings is jose_2022_search.yaml.
# The paper caps a row's admissions at five. Ours are not capped.
study: jose_2022

data: {example: simulated_admissions}

splits:
  cv10: {folds: 10}

models:
  nb_glm: {family: negative_binomial, predictor: glm}
  nb_nn: &paper
    family: negative_binomial
    dispersion: nb_glm # the paper then adjusts it once, by the test loss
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
    dropout: 0.02 # after all three layers, as in the paper's text; its listing has two
    batch_size: 30000
    validation: 0.2
    epochs: 500
    patience: 3 # the paper runs all epochs, and keeps the best
    # For Table 11, the paper refits the output layer and then scales. That is `balance: glm`, which
    # adds about a second for each network. The search's variants of `bias` compare the two.
    balance: scale
    seeds: 25
  nb_cann: {<<: *paper, base: nb_glm}

explain: {models: [nb_glm, nb_cann], rows: 40000}
