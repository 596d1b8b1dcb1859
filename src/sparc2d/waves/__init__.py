"""This package sends waves through a flow, and finds how their record depends on that flow."""
