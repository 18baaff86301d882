# A real European health fund: 176,032 members and eight types of claim.
# The data is `euhealthinsurance` in R's CASdatasets (Dutang and Charpentier, GPL 2 or later).
# docs/examples.md says how to save it as the file below.
study: eu_health

data:
  members: data/eu_health.parquet
  id: id_anon
  exposure: policy_years
  features: {age_at_inception: numeric, gender: categorical, relation: categorical}
  perils:
    analysis: {count: num_analysis, amount: amt_analysis}
    dentistry: {count: num_dentistry, amount: amt_dentistry}
    diagnostics: {count: num_diagnostics, amount: amt_diagnostics}
    endoscopy: {count: num_endoscopy, amount: amt_endoscopy}
    hospitalizations: {count: num_hospitalizations, amount: amt_hospitalizations}
    mammography: {count: num_mammography, amount: amt_mammography}
    operations: {count: num_operations, amount: amt_operations}
    visits: {count: num_visits, amount: amt_visits}

splits:
  cv5: {folds: 5}

models:
  nm_glm: {family: negative_multinomial, predictor: glm, splines: [age_at_inception]}
  nb_glm: {family: negative_binomial, predictor: glm, splines: [age_at_inception]}
  nm_network: {family: negative_multinomial, predictor: network}
  nb_trees: {family: negative_binomial, predictor: boosting, seeds: 1}
  copula: {family: copula, base: nb_trees}
  gamma_glm: {family: gamma, predictor: glm}

tariffs:
  regression: {frequency: nm_glm, severity: gamma_glm}
  independent_perils: {frequency: nb_glm, severity: gamma_glm}
  neural: {frequency: nm_network, severity: gamma_glm}
