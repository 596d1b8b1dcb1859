"""This package says what is measured, and how the wave solver predicts it.

Begin at `interface`. The modules share these words.

shot        The simulation of one source.
batch       Some shots whose travel times are measured together. Each point source is a batch
            of its own, so some names say `source` for a batch or for a shot.
step        The function that one rule of the workflow runs. A job is one run of it.
campaign    All the work that one config asks for, in one output folder.
model       One entry of a config's `models`: some data, and how they are inverted. A `Case`
            holds one. Its owner is the model whose data it shares, which is usually itself.
quiet       Without flow.
stack       The mean of travel-time maps about many supergranules.
section     The plane (z, x) of the stream function psi. In 3-D it passes through a cell's axis.
by_x        The derivative of the misfit chi by x. Where x is the name of an axis, values along
            that axis.
"""
