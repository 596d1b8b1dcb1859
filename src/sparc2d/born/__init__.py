"""This package gives the Born kernels and the noise of travel-time maps, by wavevector."""
