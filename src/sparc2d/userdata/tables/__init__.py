"""This package reads tables whose columns have names."""
