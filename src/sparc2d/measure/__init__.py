"""From surface records to travel times, their misfit and their noise."""
