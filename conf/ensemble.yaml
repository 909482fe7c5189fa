# Boosted trees, as import_model wrote them from an XGBoost model fitted to the demo's approvals.
input: demo/loans.parquet
model: models/ensemble.json
groups: [ethnicity]
label: repaid
criterion: equal_opportunity
