# Name the features behind a gap, and look for a fairer version of the model.
input: demo/loans.parquet
model: models/linear.json
groups: [ethnicity, sex]
label: repaid
criterion: statistical_parity
search: true
protect: [income]
max_auc_loss: 0.03
