# A kernel classifier. Distance is measured in the kernel's feature space.
input: demo/loans.parquet
model: models/kernel.json
groups: [ethnicity]
label: repaid
criterion: equal_opportunity
id: id
plan: true
