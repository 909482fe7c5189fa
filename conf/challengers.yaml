# Would another score be fairer? Each challenger decides the same rows as the audited one.
# `fairot demo` writes the data that these examples read.
name: Credit scores against their challengers
input: demo/loans.parquet
score: score
threshold: 0.6
label: repaid
groups: [ethnicity=White, sex]
criteria: [statistical_parity, equal_opportunity]
sweep: 0.3:0.9:0.05

challengers:
  - score_without_neighborhood  # at the threshold that approves as many
  - score_more_neighborhood=0.6  # at a threshold of its own
  - debt=low  # low values are favorable
