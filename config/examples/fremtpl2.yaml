# French motor liability, the field's benchmark: 678,007 policies and their claims table.
# The data is `freMTPL2freq` and `freMTPL2sev` in R's CASdatasets (GPL 2 or later), cleaned and
# split as by Wüthrich and Merz. docs/examples.md says how to make the two files below.
study: fremtpl2

data:
  members: data/fremtpl2_policies.parquet
  id: IDpol
  exposure: Exposure
  claims: {path: data/fremtpl2_claims.parquet, key: [IDpol], amount: ClaimAmount}
  perils:
    claims: {cap: 50000}
  features:
    BonusMalus: numeric
    DrivAge: numeric
    VehAge: numeric
    VehPower: numeric
    Density: {type: numeric, transform: log}
    Area: categorical
    VehBrand: categorical
    VehGas: categorical
    Region: categorical

splits:
  given: {column: set, test: [test]}

models:
  poisson_glm: {family: poisson, predictor: glm, splines: [BonusMalus, DrivAge, VehAge]}
  poisson_network: {family: poisson, predictor: network, seeds: 10}
  poisson_trees: # chosen on validation rows within the learning set
    family: poisson
    predictor: boosting
    seeds: 6
    leaves: 47
    feature_fraction: 0.55
    learning_rate: 0.05
    patience: 50
    validation: 0.1
  gamma_glm: {family: gamma, predictor: glm, splines: [DrivAge]}

tariffs:
  regression: {frequency: poisson_glm, severity: gamma_glm}
  boosted: {frequency: poisson_trees, severity: gamma_glm}

explain: {rows: 10000, repeats: 3} # trees are slow to predict
