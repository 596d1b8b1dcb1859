"""This package turns a config into maps of travel times, by way of Doppler cubes.

It says which cubes a model has and where their files are, and it holds the settings, the steps and
the costs of fetching, tracking, simulating and measuring them. The science itself is in `cubes`.

The modules share these words.

case    One model of the config. Its `origin` has the keys that say where its data come from, and
        its `owner` is the model whose cubes it shares, which is usually itself.
step    The function that one rule of the workflow runs.
held    Kept in memory under a name that stands in for a path, as an array given from Python is.
stack   The mean of travel-time maps about many supergranules, which are called cells.
"""
