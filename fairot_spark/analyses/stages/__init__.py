"""The steps of a funnel."""
