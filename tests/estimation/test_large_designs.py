"""Designs at which a matrix square in rows, clusters or blocks could not be held, against closed forms."""

import pytest
from scipy import stats

import clusterate as cl


@pytest.mark.parametrize("model", [cl.HajekATE, cl.FixedEffectsATE])
def test_fifty_thousand_pairs_give_the_paired_t_test(model):
    data = cl.datasets.simulate_trial(n_blocks=50_000, clusters_per_block=2, mean_size=2, size_cv=0, effect=0.01)
    means = data.groupby(["block", "treat"]).y.mean().unstack()
    paired = stats.ttest_rel(means[1], means[0])
    table = model("y ~ treat | block / cluster", data).fit().compare_crse().set_index("cov_type")
    exact = ["design_bm", "CR2"] if model is cl.FixedEffectsATE else ["design_bm"]
    for cov_type in exact:
        assert table.loc[cov_type, ["statistic", "df"]].tolist() == pytest.approx([paired.statistic, paired.df])


def test_clusters_of_a_hundred_thousand_rows_give_the_two_sample_t_test():
    data = cl.datasets.simulate_trial(n_blocks=1, clusters_per_block=6, mean_size=100_000, size_cv=0)
    means = data.groupby(["treat", "cluster"]).y.mean()
    expected = stats.ttest_ind(means[1], means[0])
    table = cl.RatioATE("y ~ treat | cluster", data).fit().compare_crse().set_index("cov_type")
    for cov_type in ("design", "design_bm", "CR2"):
        assert table.loc[cov_type, ["statistic", "df"]].tolist() == pytest.approx([expected.statistic, 4])
