"""From a statistic to a p-value, an interval and a verdict."""
