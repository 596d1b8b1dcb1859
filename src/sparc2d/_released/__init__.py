"""This package keeps the programs and the results of earlier releases working."""
