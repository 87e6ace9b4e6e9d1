"""power() for a 0/1 outcome in blocks of different risk, against paired t tests on counts that are drawn here."""

import numpy as np
import pytest
from scipy import special, stats

import clusterate as cl
from clusterate._planning.power.risks import block_risks

PAIRS = {"mean_size": 500, "clusters_per_block": 2}
UNEVEN = {"control_rate": 0.1, "block_sd": 0.07, "icc": 0, **PAIRS}


def paired_power(control, treated):
    """The paired t test's power on clusters of 500, from (trials, pairs) risks."""
    rng = np.random.default_rng(0)
    return np.mean(stats.ttest_rel(rng.binomial(500, treated), rng.binomial(500, control), axis=1).pvalue < 0.05)


def true_power(effect, n_clusters):
    """That of `UNEVEN`, with beta risks and one ratio."""
    concentration = 0.1 * 0.9 / 0.07**2 - 1
    control = np.random.default_rng(1).beta(0.1 * concentration, 0.9 * concentration, (20_000, n_clusters // 2))
    return paired_power(control, np.minimum(control * (1 + effect / 0.1), 1))


def words(result):
    return " ".join(result.summary().as_text().split())


def test_the_power_is_that_of_one_ratio():
    simulated, textbook = cl.power(effect=-0.025, n_clusters=16, **UNEVEN).tidy()["power"]
    assert simulated == pytest.approx(true_power(-0.025, 16), abs=0.02)
    assert textbook > simulated + 0.1


def test_the_smallest_effect_has_the_power():
    effect = cl.power(power=0.8, n_clusters=16, **UNEVEN).effect
    assert true_power(effect, 16) == pytest.approx(0.8, abs=0.02)


def test_the_fewest_clusters_have_the_power():
    m = cl.power(effect=-0.03, power=0.8, **UNEVEN).n_clusters
    assert true_power(-0.03, m - 2) < 0.8 < true_power(-0.03, m)


def test_clusters_vary_within_blocks_as_in_a_logistic_model():
    rng = np.random.default_rng(5)
    risks = special.expit(-2.5 + 0.8 * rng.normal(size=(20_000, 8, 1)) + 0.15 * rng.normal(size=(20_000, 8, 2)))
    rate = risks.mean()
    within = risks.var(axis=-1, ddof=1).mean()
    between = risks.var() - within
    icc = within / (rate * (1 - rate) - between)
    found = cl.power(effect=-0.3 * rate, n_clusters=16, control_rate=rate, block_sd=between**0.5, icc=icc, **PAIRS)
    assert found.power == pytest.approx(paired_power(risks[..., 0], 0.7 * risks[..., 1]), abs=0.05)


def test_a_common_outcome_has_the_ratio_of_its_non_events():
    common = cl.power(effect=0.025, n_clusters=16, **UNEVEN | {"control_rate": 0.9})
    assert common.power == pytest.approx(true_power(-0.025, 16), abs=0.02)
    assert "The ratio of the risks of having no event is taken to be the same" in words(common)


def test_nearly_equal_blocks_have_the_power_of_equal_ones():
    design = {"effect": 0.1, "control_rate": 0.3, "icc": 0.05, "r2_between": 0.3, "sizes": [[20, 30, 25, 40]] * 5}
    assert cl.power(**design, block_sd=1e-9).power == pytest.approx(cl.power(**design).power, abs=0.003)


@pytest.mark.parametrize("rate", [0.002, 0.1, 0.5, 0.93])
@pytest.mark.parametrize("share_of_largest_sd", [0.01, 0.3, 0.6])
@pytest.mark.parametrize("treated_rate", [0, 0.05, 0.6, 1])
def test_the_blocks_have_the_moments_that_were_asked_for(rate, share_of_largest_sd, treated_rate):
    sd = share_of_largest_sd * np.sqrt(rate * (1 - rate))
    blocks = block_risks(rate, sd, treated_rate - rate)
    chance, risks = blocks
    assert ((risks >= 0) & (risks <= 1)).all()
    assert risks @ chance == pytest.approx([rate, treated_rate], abs=1e-9)
    assert np.sqrt(chance @ (risks[0] - rate) ** 2) == pytest.approx(sd, rel=0.02)
    for icc in (0, 0.03, 0.9):
        row_variances = risks * (1 - risks)
        assert (blocks.iccs(icc) * row_variances) @ chance == pytest.approx(icc * row_variances @ chance, abs=1e-9)

    control, treated = risks if rate <= 0.5 else 1 - risks
    is_uncapped = (treated < 1) & (control > 1e-6)
    ratios = treated[is_uncapped] / control[is_uncapped]
    assert np.allclose(ratios, ratios[:1], rtol=1e-6)


@pytest.mark.parametrize("method", ["simulation", "formula"])
def test_a_spread_that_no_risks_have_is_refused(method):
    with pytest.raises(cl.ClusterateError, match=r"average 0.1 cannot vary as much as block_sd=0.4\. .* under 0.3"):
        cl.power(effect=0.05, n_clusters=16, method=method, **UNEVEN | {"block_sd": np.float64(0.4)})


def test_each_method_says_what_it_assumes():
    simulated = cl.power(effect=-0.025, n_clusters=16, **UNEVEN)
    assert "The risk ratio is taken to be the same in every block." in words(simulated)
    assert "Allow a margin" in simulated.notes[0]

    textbook = cl.power(effect=-0.01, n_clusters=100, method="formula", **UNEVEN)
    assert "The risk difference is taken to be the same in every block." in words(textbook)
    assert "method='simulation'" in textbook.notes[0]

    equal = cl.power(effect=-0.025, n_clusters=16, **UNEVEN | {"block_sd": 0})
    assert "taken to have equal risks" in equal.notes[0]
