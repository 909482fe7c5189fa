# Does a score mean the same in every group? Only predictive parity needs the threshold.
name: What the score means
input: demo/loans.parquet
groups: [ethnicity=White]
score: score
threshold: 0.6
label: repaid
criteria: [predictive_parity, calibration, auc]
