# The price of the loans that were approved. A gap of up to 0.05 points of interest is allowed.
name: Interest rates
input: demo/loans.parquet
where: approved
groups: [ethnicity=White, sex]
amounts:
  - {column: interest, favorable: low, tolerance: 0.05}
controls: [income, debt, years_employed]
