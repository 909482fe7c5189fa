# Does the gap in approvals remain among applicants with the same income, debt, job history and housing?
name: Approvals, given credit factors
input: demo/loans.parquet
groups: [ethnicity=White]
decision: approved
controls: [income, debt, years_employed, housing]
