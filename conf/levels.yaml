# An outcome with three values, listed from worst to best.
name: Pricing tiers
input: demo/loans.parquet
groups: [ethnicity=White]
levels: {column: tier, order: [standard, preferred, prime]}
