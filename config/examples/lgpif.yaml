# Wisconsin's Local Government Property Insurance Fund: 5,639 policy-years, their claims, and the
# premium that was charged. The data is from Loss Data Analytics (Frees et al.).
# docs/examples.md says how to make the two files below.
study: lgpif

data:
  members: data/lgpif_policies.parquet
  id: PolicyNum
  premium: Premium
  claims: {path: data/lgpif_claims.parquet, key: [PolicyNum, Year], amount: Claim}
  perils:
    property: {count: Freq, cap: 500000} # the claims table wins, and differences are reported
  features:
    LnCoverage: numeric
    lnDeduct: numeric
    NoClaimCredit: categorical
    Fire5: categorical
    TypeCity: categorical
    TypeCounty: categorical
    TypeSchool: categorical
    TypeTown: categorical
    TypeMisc: categorical

splits:
  cv5: {folds: 5}
  last_year: {column: Year, test: [2010]}

models:
  nb_glm: {family: negative_binomial, predictor: glm}
  nb_cann: {family: negative_binomial, predictor: network, base: nb_glm}
  gamma_glm: {family: gamma, predictor: glm}
  gamma_mixed: {family: gamma_mixed, predictor: glm}

tariffs:
  regression: {frequency: nb_glm, severity: gamma_glm}
  neural: {frequency: nb_cann, severity: gamma_glm}
  mixed: {frequency: nb_glm, severity: gamma_mixed}

reference: current
