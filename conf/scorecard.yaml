# A points scorecard, straight from its table. Years of employment can only grow.
input: demo/loans.parquet
model:
  file: models/scorecard.csv
  cost:
    directions: {years_employed: up}
threshold: 600
groups: [ethnicity]
label: repaid
criterion: equal_opportunity
