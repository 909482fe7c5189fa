# A funnel. Each stage counts those who passed the one before.
name: From application to loan
input: demo/loans.parquet
groups: [ethnicity]
stages: [approved, funded]
min_ratio: 0.8
