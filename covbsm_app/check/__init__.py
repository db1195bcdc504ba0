"""The check of an installation against a survey."""
