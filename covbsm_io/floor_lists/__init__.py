"""A building as a list with a drawing for each floor."""
