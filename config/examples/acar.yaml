# Acar, Karabey and Gregori: zero-modified counts, and claims that resemble each other within a
# member. Their data is private, so this runs on a SIMULATED health fund with single claims.
# The tariffs are not balanced, as in the paper, so that each one's own level shows.
# The paper pools all kinds of claim, while each of our three perils has its own models.
study: acar

data: {example: simulated_health_fund, size: 43553} # as many as the paper's two years have

splits:
  next_year: {column: cohort, test: [2011]}

models:
  nb: &glm {family: negative_binomial, predictor: glm, balance: none}
  poisson: {<<: *glm, family: poisson}
  zinb: {<<: *glm, family: zero_inflated_negative_binomial}
  hurdle_nb: {<<: *glm, family: hurdle_negative_binomial}
  glm: &amounts {<<: *glm, family: gamma, count_dependent: true}
  gee: {<<: *amounts, family: gamma_gee}
  glmm: {<<: *amounts, family: gamma_mixed} # by quadrature; the paper uses quasi-likelihood (PQL)
  lmm: {<<: *amounts, family: lognormal_mixed} # the paper's price leaves out the variances

tariffs:
  glm_nb: {frequency: nb, severity: glm, balance: none}
  glm_zinb: {frequency: zinb, severity: glm, balance: none}
  glm_hurdle: {frequency: hurdle_nb, severity: glm, balance: none}
  lmm_nb: {frequency: nb, severity: lmm, balance: none}
  gee_nb: {frequency: nb, severity: gee, balance: none}
  gee_zinb: {frequency: zinb, severity: gee, balance: none}
  gee_hurdle: {frequency: hurdle_nb, severity: gee, balance: none}
  glmm_nb: {frequency: nb, severity: glmm, balance: none}
  glmm_zinb: {frequency: zinb, severity: glmm, balance: none}
  glmm_hurdle: {frequency: hurdle_nb, severity: glmm, balance: none}
