# Decisions alone. Every flip costs 1, so the statistic counts the decisions to change.
name: Approvals by region
input: demo/loans.parquet
decision: approved
groups: [ethnicity, sex]
segment: region
min_group_size: 20
correction: bh
