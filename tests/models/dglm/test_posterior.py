"""The DGLM against a grid filter, published answers, and hard real series."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats
from support.data import shared_series
from support.monte_carlo import MAX_Z, z_of_chains, z_of_mean

import jaxts
from jaxts.components import AR, Drift, Fourier, Level, Regression, Seasonal, Trend
from jaxts.models import DGLM

slow = pytest.mark.slow
COUNTS = np.array([0, 0, 1, 0, 0, 0, 0, 3, np.nan, 9, 4, 6, 2, 0, 0, 1, 0, 0, 0, 0])
GRID = np.linspace(-24, 6, 1201)


def grid_filter(y, variance, start_sd=2.0):
    """A Poisson local level: each value's log-density and P(Y <= y), and the last level's mean."""
    kernel = stats.norm.pdf(GRID[:, None], GRID[None], variance**0.5)
    belief, kernel = stats.norm.pdf(GRID, 0, start_sd), kernel / kernel[len(GRID) // 2].sum()
    terms, shares = np.zeros(len(y)), np.full(len(y), np.nan)
    for time, value in enumerate(y):
        belief = kernel @ (belief / belief.sum())
        if not np.isnan(value):
            shares[time] = belief @ stats.poisson.cdf(value, np.exp(GRID))
            belief *= stats.poisson.pmf(value, np.exp(GRID))
            terms[time] = np.log(belief.sum())
    return terms, shares, belief @ GRID / belief.sum()


def test_a_local_level_has_the_posterior_of_a_grid_filter():
    sds = np.linspace(0.04, 3.96, 50)
    runs = [grid_filter(COUNTS, sd**2) for sd in sds]
    weights = special.softmax([run[0].sum() for run in runs] - sds**2 / 2)
    fit = jaxts.fit(DGLM(Level(initial_variance=4.0)), COUNTS, num_draws=3000, keep_paths=True)
    assert abs(z_of_chains(fit.draws["level_variance"] ** 0.5, weights @ sds)) < MAX_Z
    assert abs(z_of_chains(fit.paths["level"][..., -1], weights @ [x[2] for x in runs])) < MAX_Z

    terms, through, last = grid_filter(COUNTS, fit.draws["level_variance"].mean())
    check = fit.check()
    assert check.summary()["log_likelihood"].item() == pytest.approx(terms.sum(), abs=0.01)
    assert check.filtered("level").iloc[-1] == pytest.approx(last, abs=0.01)
    is_inside = (check.pit < through + 0.003) & (check.pit > through - np.exp(terms) - 0.003)
    assert np.array_equal(is_inside, ~np.isnan(COUNTS))


@slow
@pytest.mark.parametrize(("variance", "scale"), [(1e-8, 1), (0.002, 1), (4.0, 1), (0.3, 20)])
@pytest.mark.filterwarnings("ignore:Convergence cannot be judged")
def test_the_filter_is_exact_for_a_level_of_any_variance(variance, scale):
    model = DGLM(Level(level_variance=variance, initial_variance=4.0))
    check = jaxts.fit(model, scale * COUNTS, num_warmup=1, num_draws=1).check()
    expected = grid_filter(scale * COUNTS, variance)[0].sum()
    assert check.summary()["log_likelihood"].item() == pytest.approx(expected, abs=0.1)


@slow
@pytest.mark.usefixtures("float64")
@pytest.mark.filterwarnings("ignore:Convergence cannot be judged")
def test_with_several_states_the_filter_is_near_a_particle_filter():
    y = shared_series("polio_us")["cases"].to_numpy()
    waves = Fourier(12, 1, seasonal_variance=0.003, initial_variance=0.25)
    model = DGLM(Level(level_variance=0.003, initial_variance=1.0) + waves + AR(1))
    params = {"phi": np.array([0.6]), "arma_variance": 0.3}
    estimates = [
        jaxts.particle_filter(key, model, params, y, num_particles=50_000).log_likelihood
        for key in jax.random.split(jax.random.key(0), 8)
    ]
    fit = jaxts.fit(model.with_priors(**params), y, num_warmup=1, num_draws=1)
    found = fit.check().summary()["log_likelihood"].item()
    print("quadrature", found, "particles", np.mean(estimates), np.std(estimates, ddof=1) / 8**0.5)
    assert abs(z_of_mean(estimates, found)) < MAX_Z


def assert_near(draws, mean, sd, peer_ess, rounding):
    """A published mean has the Monte Carlo error of its own run, and is rounded."""
    error = np.hypot(sd / peer_ess**0.5, rounding / 12**0.5)
    assert abs(z_of_chains(draws, mean, error)) < MAX_Z
    assert draws.std() == pytest.approx(sd, rel=0.15)


@slow
def test_the_simulated_negative_binomial_series_gives_the_answers_of_bssm():
    data = shared_series("simulated_bssm_negbin")
    parts = Trend(initial_variance=[100, 0.01]) + Regression(data[["x"]], initial_variance=100)
    fit = jaxts.fit(DGLM(parts, "negative-binomial", dispersion=dist.HalfNormal(10.0)), data["y"])
    assert_near(fit.draws["level_variance"] ** 0.5, 0.091, 0.035, 500, 0.001)
    assert_near(fit.draws["slope_variance"] ** 0.5, 0.0029, 0.0028, 500, 0.0001)
    assert_near(fit.draws["dispersion"], 5.36, 0.90, 500, 0.01)
    assert_near(fit.draws["x_coefficient"], -0.911, 0.058, 500, 0.001)


@slow
def test_van_drivers_give_the_answers_of_bssm():
    data = shared_series("van_drivers_killed")
    parts = Level() + Seasonal(12, seasonal_variance=0) + Regression(data[["seatbelt_law"]])
    fit = jaxts.fit(DGLM(parts), data["killed"])
    assert_near(fit.draws["level_variance"] ** 0.5, 0.029, 0.011, 500, 0.001)
    assert_near(fit.draws["seatbelt_law_coefficient"], -0.273, 0.168, 500, 0.001)


@slow
def test_the_boat_race_has_the_published_interval():
    """KFAS gives 0.036 to 3.083, from an approximate likelihood and a uniform prior on the sd."""
    prior = dist.TransformedDistribution(dist.Uniform(0, 10), dist.transforms.PowerTransform(2.0))
    y = shared_series("boat_race")["cambridge_won"]
    fit = jaxts.fit(DGLM(Level(level_variance=prior), "binomial"), y, num_draws=5000)
    print(fit)
    for quantile, share in ((0.036, 0.025), (3.083, 0.975)):
        # Its own chain is taken to have had 300 effective draws.
        error = (share * (1 - share) / 300) ** 0.5
        assert abs(z_of_chains(fit.draws["level_variance"] < quantile, share, error)) < MAX_Z


@slow
def test_alcohol_deaths_have_the_published_estimates():
    """The mode under a flat prior is the estimate of maximum likelihood."""
    data = shared_series("alcohol_deaths")[:"2007"]
    y, exposure = data["deaths_40_49"], data["population_40_49"]
    model = DGLM(Drift(level_variance=dist.Uniform(0, 0.1)), exposure=exposure)
    fit = jaxts.fit(model, y, num_draws=5000)
    # The posterior is symmetric about that mode, to first order, within a narrow window.
    offset = fit.draws["level_variance"] - 0.0053
    assert abs(z_of_chains(np.sign(offset) * (np.abs(offset) < 0.001), 0, 0.002)) < MAX_Z
    drift = jaxts.fit(model.with_priors(level_variance=0.0053), y, keep_paths=True).paths["drift"]
    assert abs(z_of_chains(drift[..., 0], 0.022, 0.001 / 12**0.5)) < MAX_Z


def mostly_zeros():
    table = shared_series("flu_districts_weekly")
    return table[((table == 0).mean() - 0.95).abs().idxmin()]


HARD = {
    "polio": lambda: (DGLM(Trend() + Seasonal(12)), shared_series("polio_us")),
    "asthma": lambda: (
        DGLM(Level() + Seasonal(7), "negative-binomial"),
        shared_series("asthma_daily"),
    ),
    "campylobacter": lambda: (
        DGLM(Level() + Seasonal(13), "negative-binomial"),
        shared_series("campylobacter")["cases"].to_numpy(),
    ),
    "Tokyo rainfall": lambda: (
        DGLM(Level(), "binomial", trials=shared_series("tokyo_rainfall")["n"]),
        shared_series("tokyo_rainfall")["y"],
    ),
    "births": lambda: (DGLM(Level() + Seasonal(7)), shared_series("us_births_daily")),
    "95% zeros, in outbreaks": lambda: (DGLM(Level()), mostly_zeros()),
    "95% zeros, scattered": lambda: (DGLM(Level()), np.random.default_rng(0).poisson(0.05, 400)),
}


@slow
@pytest.mark.parametrize("name", HARD)
def test_default_settings_converge(name):
    fit = jaxts.fit(*HARD[name]())
    print(fit)
    assert fit.warnings == []
