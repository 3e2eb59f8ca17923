"""What a long history, links between names and recent turbulence do to the forecast."""

from dataclasses import replace

import numpy as np
import pytest

from schemas.settings.strategy import Strategy
from service.risk.links import LINKED_SHARE, link_loadings
from service.tracking.design import design, estimate_risk
from tests.service.tracking.cases import market, problem_from


def test_a_longer_history_finds_the_weights_of_a_large_index_more_closely():
    problem, truth = market(0, 150, 600)
    year, longer = (estimate_risk(problem, Strategy(lookback=100, history=h)).index for h in (None, 1260))
    assert np.abs(longer - truth).sum() < 0.1 * np.abs(year - truth).sum()


def test_a_name_with_a_short_record_keeps_its_weight_and_its_risk_in_a_long_history():
    problem, truth = market(1, 40, 1000)
    late, returns = truth.argsort()[-5], problem.returns.copy()
    returns[:800, late] = np.nan
    whole, short = (
        estimate_risk(replace(problem, returns=r), Strategy()) for r in (problem.returns, returns)
    )
    assert short.index[late] == pytest.approx(truth[late], rel=0.2)
    alone = np.eye(40)[late]
    assert short.tracking_error(alone) == pytest.approx(whole.tracking_error(alone), rel=0.2)


def test_a_sample_fit_sees_only_the_training_window():
    problem, _ = market(2, 20, 300)
    year, longer = (
        design(problem, Strategy(holdings=5, lookback=100, history=history, risk_model="sample")).weights
        for history in (None, 300)
    )
    assert longer == pytest.approx(year, abs=1e-6)


def test_pairs_too_many_for_the_factors_are_linked():
    random = np.random.default_rng(3)
    returns = 0.01 * (random.normal(size=(1000, 60)).repeat(2, axis=1) + random.normal(size=(1000, 120)))
    problem = problem_from(returns, returns.mean(axis=1))

    def correlations(history):
        covariance = estimate_risk(problem, Strategy(history=history)).covariance(np.arange(120))
        scaled = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        return scaled.diagonal(1)[::2].mean(), np.abs(scaled.diagonal(2)).mean()

    (paired, unrelated), (by_factors, _) = correlations(1000), correlations("legacy")
    assert by_factors < 0.3 < 0.35 < paired < 0.5  # the truth is one half
    assert unrelated < 0.03


def test_links_that_contradict_each_other_are_weakened_until_they_fit():
    spokes = np.random.default_rng(4).normal(size=(2000, 30))
    spokes -= 0.9 * spokes.mean(axis=1, keepdims=True)
    spokes[:, 15:] += 3 * spokes[:, :15].sum(axis=1, keepdims=True) / 15
    twins = np.column_stack([spokes, spokes])
    root = link_loadings(twins, np.zeros((60, 0)), np.full(60, 1.4))  # strong enough to need it
    links = root @ root.T
    assert links.diagonal() == pytest.approx(LINKED_SHARE)
    assert 0.3 < links[0, 30] < LINKED_SHARE


@pytest.mark.parametrize(("roughness", "least", "most"), [(0.5, 0.7, 0.9), (1, 0.9, 1.1), (3, 1.25, 2)])
def test_recent_turbulence_scales_the_prediction_unless_the_forecast_is_the_legacy_one(
    roughness, least, most
):
    problem, _ = market(5, 40, 750)
    scale = np.where(np.arange(750) < 710, 1, roughness)
    problem = replace(problem, returns=problem.returns * scale[:, None], benchmark=problem.benchmark * scale)
    risk, weights = estimate_risk(problem, Strategy()), (np.arange(40) < 10) / 10
    usual = replace(risk, turbulence=replace(risk.turbulence, responsiveness=0))
    assert least < risk.tracking_error(weights) / usual.tracking_error(weights) < most
    assert estimate_risk(problem, Strategy(history="legacy")).turbulence.scale == 1


def test_the_legacy_forecast_gives_the_portfolio_of_the_first_release():
    """The figures are those that commit d833d04 gives."""
    problem, _ = market(6, 150, 140)
    result = design(problem, Strategy(holdings=6, history="legacy"))
    assert result.weights.nonzero()[0].tolist() == [3, 25, 36, 81, 94, 120]
    assert result.risk.tracking_error(result.weights) == pytest.approx(0.04883682335184635, rel=1e-9)
