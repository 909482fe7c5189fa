"""What to audit: flags, YAML or a dict, validated before Spark starts."""
