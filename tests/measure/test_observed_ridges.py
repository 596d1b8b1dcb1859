"""The built-in Sun and its filters, against frequencies that HMI observed.

They are from ring-diagram fits to SDO/HMI data. Credit: the HMI team, and Hanson et al. 2024.
"""

import numpy as np
import pytest

from sparc2d.measure.filters import Dispersion, PassBand, RidgeFilter
from sparc2d.measure.modes import mode_frequencies_mHz
from sparc2d.model.sun import built_in_sun

# In microhertz, by radial order and then by degree.
OBSERVED = {
    0: {300: 1749.7, 400: 2009.8, 500: 2241.9, 600: 2454.0, 700: 2647.7, 800: 2830.8, 1000: 3154.0},
    1: {350: 2426.2, 450: 2683.4, 550: 2918.9, 650: 3140.4, 750: 3358.6, 850: 3566.0, 950: 3773.4},
    2: {300: 2776.7, 400: 3087.8, 500: 3365.0, 600: 3631.9, 700: 3880.8, 800: 4129.6, 900: 4369.6},
    3: {300: 3231.8, 400: 3608.1, 500: 3931.6, 600: 4231.1},
    4: {300: 3645.7, 400: 4100.0, 500: 4487.9},
}
ORDER, K_PER_MM, NU_MHZ = np.transpose(
    [(n, degree / 696, nu / 1e3) for n, ridge in OBSERVED.items() for degree, nu in ridge.items()]
)


def test_the_hmi_sun_has_the_observed_frequencies():
    modes_mHz = mode_frequencies_mHz(built_in_sun("hmi"), K_PER_MM, len(OBSERVED))
    ours_mHz = modes_mHz[ORDER.astype(int), np.arange(len(ORDER))]
    np.testing.assert_allclose(ours_mHz, NU_MHZ, rtol=0.01)


@pytest.mark.parametrize("order", OBSERVED)
def test_a_ridge_filter_passes_its_own_observed_ridge_alone(order):
    ridges = Dispersion.of(built_in_sun("hmi"))
    gain = RidgeFilter(order, ridges, PassBand(k_per_Mm=(0.1, 2.0))).gain(NU_MHZ, K_PER_MM)
    np.testing.assert_allclose(gain, order == ORDER, atol=0.02)
