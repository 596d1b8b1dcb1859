"""This package turns surface records into travel times, and gives the noise of those times.

A record is the vertical velocity at the surface after one point source, and a "quiet" record is
that of a Sun without flow. A ridge is the f-mode or one p-mode order, or the filter that passes it.
A cube is a tracked series of Dopplergrams, and a stack is the mean of its travel-time maps about
many supergranules. The differences oi, we and ns are outward minus inward, west minus east, and
north minus south. "The paper" is Bhattacharya et al. (2017).
"""
