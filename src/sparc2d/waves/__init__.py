"""This package sends waves through a flow, and finds how their record depends on that flow.

Begin at `solver.Solver`. The modules share these words.

record     The vertical velocity at the surface, on (time, x) or (time, y, x).
sample     One time of a record. There are several time steps from one sample to the next.
row        One height of the grid. Row 0 is the deepest.
column     One horizontal wavevector, with all its rows. Without a flow, columns do not interact.
u, w, t    The waves' velocity along the wavevector, upwards, and across the wavevector. Each is
           multiplied by sqrt(rho c).
kick       The advection by the flow, which is applied all at once every few time steps.
carry      The distance that the flow moves in a given time, at each point.
cut-off    The depth below which a column is not computed, as its waves are evanescent there.
           This is not the acoustic cut-off frequency.
layers     The absorbing (perfectly matched) layers at the top and the bottom of the box.
snapshot   The waves' velocity at one time, which is kept for the adjoint simulation.
"""
