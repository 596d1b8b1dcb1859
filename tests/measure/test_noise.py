"""The noise covariance against Monte Carlo."""

from functools import cache

import numpy as np
import small

from sparc2d.measure.noise import NoiseModel, averaged_records, whitener

DRAWS = 1000


def survey():
    return small.survey(nx=96, samples=200, far_Mm=45)


@cache
def model(source_x_Mm=small.SOURCE.x_Mm, floor=0.01):
    return NoiseModel(survey().ridges[:2], source_x_Mm, survey().quiet, floor)


def assert_drawn_from(draws, covariance):
    """Means and second moments agree within their own sampling errors."""
    count, sigma = len(draws), np.sqrt(np.diag(covariance))
    draws, correlation = draws / sigma, covariance / np.outer(sigma, sigma)
    sampled = draws.T @ draws / count
    # Shifts have heavy tails, so one entry's own fourth moment is too noisy to scale it by.
    kurtosis = (draws**4).mean() / 3
    standard_error = np.sqrt((kurtosis * (1 + 2 * correlation**2) - correlation**2) / count)
    scores = (sampled - correlation) / standard_error
    assert abs(draws.mean(axis=0)).max() < 5 / np.sqrt(count)
    assert abs(scores).max() < 5
    assert np.sqrt((scores**2).mean()) < 1.3
    variance = (draws**2).mean(axis=1)
    assert abs(variance.mean() - 1) < 4 * variance.std() / np.sqrt(count)
    # The draws are enough to tell the covariance from its diagonal.
    assert abs((sampled - np.eye(len(sigma))) / standard_error).max() > 10


def test_covariance_matches_the_draws():
    noise, rng = model(floor=0.2), np.random.default_rng(0)
    assert_drawn_from(np.array([noise.draw(rng) for _ in range(DRAWS)]), noise.covariance_s2)


def test_covariance_matches_cross_covariances_of_a_real_wavefield():
    """White noise convolved with the record has the record's power spectrum."""
    axes, shape, pixel = survey().axes, survey().quiet.shape, 43
    source_x_Mm, rng = axes.x_Mm[pixel], np.random.default_rng(1)
    omega = 2e-3 * np.pi * axes.nu_mHz[:, None]
    measurements = []
    for ridge in survey().ridges[:2]:
        colour, receivers = (
            np.fft.rfft2(ridge.filtered(survey().quiet)),
            ridge.receivers(source_x_Mm),
        )
        expected = shape[0] * np.fft.irfft2(abs(colour) ** 2, shape)[:, receivers - pixel]
        rate = np.fft.irfft(1j * omega * np.fft.rfft(expected, axis=0), shape[0], axis=0)
        rate *= ridge.windows(source_x_Mm)
        measurements.append((colour, receivers, expected, -rate / (rate**2).sum(axis=0)))

    def draw():
        white, shifts = np.fft.rfft2(rng.standard_normal(shape)), []
        for colour, receivers, expected, weights in measurements:
            field = np.fft.irfft2(white * colour, shape)
            traces = np.fft.rfft(field[:, [pixel, *receivers]], axis=0)
            lagged = np.fft.irfft(traces[:, :1].conj() * traces[:, 1:], shape[0], axis=0)
            shifts.append((weights * (lagged - expected)).sum(axis=0))
        return np.concatenate(shifts)

    draws = np.array([draw() for _ in range(DRAWS)])
    assert_drawn_from(draws, model(source_x_Mm, floor=0).covariance_s2)


def test_seeded_draws_repeat():
    first, again, other = (model().draw(np.random.default_rng(seed)) for seed in (7, 7, 8))
    np.testing.assert_array_equal(first, again)
    assert (first != other).all()


def test_whitened_noise_has_unit_covariance():
    covariance = model().covariance_s2
    matrix = whitener(covariance)
    np.testing.assert_allclose(matrix @ covariance @ matrix.T, np.eye(len(matrix)), atol=1e-9)


def test_averaging_counts_records_and_shares_cells_between_sources():
    assert averaged_records(4 * 3600, observing_hours=24, supergranules=80, sources=8) == 60
