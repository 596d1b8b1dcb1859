"""This package decides which of a campaign's files are up to date."""
