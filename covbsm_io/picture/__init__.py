"""Pictures of plans, and robots' maps."""
