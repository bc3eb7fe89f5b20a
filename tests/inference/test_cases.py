"""Default fits against answers from quadrature and importance sampling."""

import numpy as np
import pytest

import shamble
from tests.support import CASES, assert_posterior, expected

FITS = {
    "school": ("school/model.toml", "in_bed.csv", {}, []),
    **{
        f"patrol {name}": ("patrol/model.toml", f"{name}.csv", {}, [f"{name}.csv"])
        for name in ("zombies", "both")
    },
    **{
        f"one {sd}": ("one-parameter/model.toml", f"sd{sd}.csv", {"sigma": sd}, [f"sd{sd}.csv"])
        for sd in (50, 2)
    },
    **{
        f"wakefield {sd}": (
            "wakefield/alone.toml",
            f"sd{sd}.csv",
            {"sigma": sd},
            [f"sd{sd}.csv", "alone.toml"],
        )
        for sd in (500, 1000, 2000)
    },
}
PAIRS = {
    "pairs 500": ("wakefield/pairs.toml", "sd500.csv", {"sigma": 500}, ["sd500.csv", "pairs.toml"])
}


def fit_case(name, **options):
    file, data, settings, keys = (FITS | PAIRS)[name]
    path = CASES / file
    fit = shamble.fit(
        shamble.load(path).with_parameters(**settings), path.with_name(data), **options
    )
    return fit, expected(path.parent.name, *keys)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", FITS)
def test_smc(name, seed):
    fit, wanted = fit_case(name, seed=seed)
    assert_posterior(fit, wanted["posterior"])
    assert fit.log_evidence == pytest.approx(wanted["log_evidence"], abs=0.3)
    assert all("taught" in warning for warning in fit.warnings)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", ["school", "one 50", "one 2"])
def test_mh(name, seed):
    fit, wanted = fit_case(name, seed=seed, method="mh")
    assert_posterior(fit, wanted["posterior"])
    assert 0.2 < fit._diagnostics["acceptance"] < 0.4
    assert (fit.log_evidence, fit.warnings) == (None, ())


def test_the_evidences_error_is_honest():
    fits = [fit_case("patrol zombies", seed=seed, particles=2000)[0] for seed in range(20)]
    scatter = np.std([fit.log_evidence for fit in fits], ddof=1)
    # The sd of 20 values is itself uncertain by 16%.
    assert 0.5 < scatter / np.mean([fit.log_evidence_se for fit in fits]) < 1.7


@pytest.mark.parametrize("method", ["smc", "mh", "hmc"])
def test_a_seed_gives_one_answer_on_any_threads(method):
    one, three = (
        fit_case("school", seed=5, method=method, threads=n, particles=800)[0] for n in (1, 3)
    )
    assert one.posterior.equals(three.posterior)


@pytest.mark.parametrize("name", [*FITS, "pairs 500"])
def test_ti(name):
    fit, wanted = fit_case(name, seed=1, method="ti")
    assert_posterior(fit, wanted["posterior"])
    assert fit.log_evidence == pytest.approx(wanted["log_evidence"], abs=0.5)
    assert fit._diagnostics["stepping_stone"] == pytest.approx(wanted["log_evidence"], abs=0.5)


def test_tis_error_is_honest():
    fits = [fit_case("school", seed=seed, method="ti", particles=2000)[0] for seed in range(20)]
    misses = [
        (fit.log_evidence - expected("school", "log_evidence")) / fit.log_evidence_se
        for fit in fits
    ]
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.7


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", FITS | PAIRS)
def test_hmc(name, seed):
    fit, wanted = fit_case(name, seed=seed, method="hmc")
    assert_posterior(fit, wanted["posterior"])
    assert fit.log_evidence == pytest.approx(wanted["log_evidence"], abs=0.15)
    assert all("taught" in warning for warning in fit.warnings)
