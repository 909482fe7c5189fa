# No ethnicity column, only each group's probability, as BISG gives. Sex is known, and is tested beside it.
name: Approvals, with ethnicity estimated
input: demo/loans.parquet
score: score
threshold: 0.6
label: repaid
groups:
  - name: ethnicity
    reference: White
    probabilities: {White: p_white, Black: p_black, Hispanic: p_hispanic, Asian: p_asian}
  - sex
tests:
  - criteria: [statistical_parity, equal_opportunity]
  - {criteria: statistical_parity, min_ratio: 0.8}
