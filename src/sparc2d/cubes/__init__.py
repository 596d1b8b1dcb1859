"""This package leads from Dopplergrams to the travel times of the average supergranule.

In the order of the work, `jsoc` fetches, `tracking` turns frames into cubes, `reading` opens them,
`maps` measures travel times and `stacking` averages those. The modules share these words.

frame       One image of the Sun at one time.
tile        A square on the Sun that is followed as the Sun turns.
cube        A tile's Doppler velocity on (time, y, x), with west along x and north along y.
oi, we, ns  Differences of travel times between a point and a circle about it: outward minus
            inward, west minus east, and north minus south.
halves      The first and second half of a cube's time series. Cells are found in one and averaged
            in the other, so that the noise which finds a cell does not enter its times.
cell        A supergranule.
stack       The mean of travel-time maps about many cells.
"""
