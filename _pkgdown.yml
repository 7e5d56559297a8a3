lang: en-GB

template:
  bootstrap: 5

reference:
- title: Start here
  desc: An overview of the package, and the function that most analyses need.
  contents:
  - "`pats-package`"
  - pats
- title: Choose an estimator
  desc: The other estimators, machine learning, and refitting with changes.
  contents:
  - "`pats-estimators`"
  - pats_crossfit
  - learner
  - update.pats
  - "`pats-compatibility`"
- title: Describe the treatment and the rule
  desc: Continuous doses, decision trees and target populations.
  contents:
  - dose
  - rule_tree
  - target_sample
- title: Handle censoring and drop-out
  desc: Censored survival times, and outcomes that are missing at random.
  contents:
  - censoring_augmented
  - censoring_weights
  - dropout_weights
- title: Analyse repeated visits
  desc: Data with one row for each patient and visit.
  contents:
  - by_visit
- title: Report the results
  desc: The rule, its treatment effects, and recommendations for new patients.
  contents:
  - summary.pats
  - plot.pats
  - pats_effects
  - predict.pats
  - coef.pats
  - tidy.pats
  - terms.pats
- title: Get confidence intervals and tests
  contents:
  - confint.pats
  - pats_bootstrap
  - anova.pats
- title: Evaluate and choose a rule
  desc: The mean outcome under a rule, and the choice of tailoring variables.
  contents:
  - pats_value
  - vcov.pats_value
  - pats_select
- title: Check the assumptions
  desc: Covariate balance, the model for the treatment effect, and unmeasured confounding.
  contents:
  - pats_balance
  - pats_check_blip
  - pats_sensitivity
- title: Simulate a study
  contents:
  - pats_simulate
  - pats_study
- title: Reproduce earlier work
  desc: Scripts written for the authors' function or for DTRreg, and results from earlier versions.
  contents:
  - PATS
  - "`pats-earlier-versions`"
- title: internal
  contents:
  - reexports

articles:
- title: Analyses
  navbar: ~
  contents:
  - pats
  - rotterdam
  - treatments
  - "`follow-up`"
  - visits
  - choosing
- title: Methods and evidence
  navbar: Methods and evidence
  contents:
  - methods
  - validation

# The default folder, docs/, holds the pages for developers.
destination: .build/site
