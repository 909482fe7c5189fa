# A score with a threshold: the way to audit forests, boosted trees and neural nets too.
# `fairot demo` writes the data that these examples read.
name: Credit scores
input: demo/loans.parquet
score: score
threshold: 0.6
label: repaid
id: id
plan: true
sweep: 0.3:0.9:0.05

groups:
  - ethnicity=White
  - sex
  - {column: age, bands: [40], reference: under 40}

tests:
  - {criterion: equalized_odds}
  - {criterion: statistical_parity, min_ratio: 0.8}
  - {criterion: equal_opportunity, tolerance: 0.05, groups: [ethnicity, sex], intersect: true}
