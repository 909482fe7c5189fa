"""The narrow frame: groups, label, segment, decision, distance, weight and id."""
