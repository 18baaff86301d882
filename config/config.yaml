# The default study: the RAND Health Insurance Experiment, which statsmodels installs.
# docs/study.md explains every key.
study: rand_hie
seed: 1

data:
  example: rand_hie # 20,190 member-years; outpatient, inpatient and mental-health claims
  period: year # numbered 1 to 5

splits: # the report's answer rests on the first
  cv5: {folds: 5}
  cv10: {folds: 10}

models:
  # Claim counts. The first regression of each kind is the reference.
  nm_glm: {family: negative_multinomial, predictor: glm, splines: [age]}
  nb_glm: {family: negative_binomial, predictor: glm, splines: [age]}
  poisson_gam: {family: poisson, predictor: gam, interactions: auto}
  nm_network: {family: negative_multinomial, predictor: network, seeds: 10}
  nm_cann: {family: negative_multinomial, predictor: network, base: nm_glm, seeds: 10}
  nb_trees: {family: negative_binomial, predictor: boosting, seeds: 3}
  blend: {predictor: blend, parts: [nm_glm, nb_trees]}
  copula: {family: copula, base: nb_trees}

  # Cost per claim.
  gamma_glm: {family: gamma, predictor: glm, splines: [age]}
  gamma_cann: {family: gamma, predictor: network, base: gamma_glm, seeds: 10}

  # Total cost: its mean, and its quantiles.
  tweedie_glm: {family: tweedie, predictor: glm, splines: [age]}
  quantile_glm: {family: quantile, predictor: glm, splines: [age], levels: [0.2, 0.5, 0.8, 0.95]}

tariffs:
  regression: {frequency: nm_glm, severity: gamma_glm}
  independent_perils: {frequency: nb_glm, severity: gamma_glm}
  table: {frequency: poisson_gam, severity: gamma_glm}
  neural: {frequency: nm_cann, severity: gamma_cann}
  blended: {frequency: blend, severity: gamma_glm}
  renewal: {frequency: nb_glm, severity: gamma_glm, history: member}
  tweedie: {cost: tweedie_glm}
  loaded: {frequency: nm_glm, severity: gamma_glm, quantile: quantile_glm, weight: 0.1}
