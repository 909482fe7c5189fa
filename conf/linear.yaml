# A logistic model. The plan holds each moved applicant's nearest point across the boundary.
input: demo/loans.parquet
model: models/linear.json
groups: [ethnicity]
label: repaid
criterion: equal_opportunity
id: id
plan: true
