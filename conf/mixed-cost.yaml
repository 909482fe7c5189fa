# A linear model with a category, under the paper's mixed cost, which here differs by group.
input: demo/loans.parquet
model: models/mixed-cost.json
groups: [ethnicity]
label: repaid
criterion: equal_opportunity
id: id
plan: true
