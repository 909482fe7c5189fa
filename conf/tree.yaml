# A single decision tree.
input: demo/loans.parquet
model: models/tree.json
groups: [ethnicity]
label: repaid
criterion: equal_opportunity
id: id
plan: true
