# A nearest-neighbor classifier.
input: demo/loans.parquet
model: models/neighbors.json
groups: [ethnicity]
label: repaid
criterion: equal_opportunity
id: id
plan: true
