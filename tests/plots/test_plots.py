"""Plots show the numbers of the tables, and leave matplotlib as they found it."""

import io
import subprocess
import sys

import numpy as np
import pytest

import clusterate as cl
from tests.report_cases import ARMS, FORMULA, cluster_means, labelled_trial, ordinary_reports, pairs, trial

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def intervals(ax):
    """Rows of estimate, lower and upper limit, from the top."""
    lines = ax.lines[1:]  # the first marks zero
    return np.array([[*dot.get_xdata(), *bar.get_xdata()] for bar, dot in zip(lines[::2], lines[1::2], strict=True)])


def limits(frame):
    return frame[["estimate", "ci_lower", "ci_upper"]].to_numpy()


def labels(ax):
    return [" ".join(label.get_text().split()) for label in ax.get_yticklabels()]


def every_plot():
    result = cl.ate(FORMULA, trial())
    reports = ordinary_reports()
    plots = [result.plot, result.plot_blocks, result.plot_clusters, result.randomization_test(n_resamples=99).plot]
    return plots + [reports[name].plot for name in ("by outcome", "estimators", "impacts", "balance")]


def test_plots_draw_on_the_axes_given_and_change_no_setting():
    settings = dict(matplotlib.rcParams)
    plots = every_plot()
    figure, axes = pyplot.subplots(len(plots))
    for plot, ax in zip(plots, axes, strict=True):
        assert plot(ax) is ax
        assert ax.has_data()
    assert pyplot.get_fignums() == [figure.number]
    assert dict(matplotlib.rcParams) == settings


def test_a_new_figure_holds_all_of_its_text():
    frame = labelled_trial()
    frame["block"] = "A district with a name that goes on for a good while longer, number " + frame["block"].astype(str)
    result = cl.ate("passed ~ arm | block / cluster", frame)
    axes = [result.plot(), result.plot_blocks(arm=2), result.plot_clusters(), ordinary_reports()["impacts"].plot()]
    for ax in axes:
        ax.figure.canvas.draw()
        drawn = ax.figure.get_tightbbox()
        width, height = ax.figure.get_size_inches()
        assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) >= 0
    assert len(set(labels(axes[1]))) == 8  # shortened names can still be told apart


def test_intervals_by_method():
    result = cl.ate(FORMULA, trial())
    ax = result.plot(alpha=0.1)
    np.testing.assert_allclose(intervals(ax), limits(result.compare_crse(0.1)))
    assert labels(ax) == ["design", "design_bm (reported)", "CR0", "CR1", "CR2"]
    assert "90% interval" in ax.get_xlabel()


def test_forest_shows_block_effects_and_the_pooled_interval():
    result = cl.ate("y ~ arm + x1 | block / cluster", trial())
    ax = result.plot_blocks(arm=2)
    blocks = result.block_effects().query("term == 'arm[T.2]'")
    bars, squares = ax.collections
    np.testing.assert_allclose(squares.get_offsets()[:, 0], blocks["estimate"])
    np.testing.assert_allclose(squares.get_sizes() / squares.get_sizes().sum(), blocks["weight"])
    lengths = [np.ptp(segment[:, 0]) for segment in bars.get_segments()]
    np.testing.assert_allclose(lengths, 2 * 2.446912 * blocks["std_err"], rtol=1e-6)  # t on 8 - 2 clusters
    corners = ax.patches[0].get_xy()[:, 0]
    np.testing.assert_allclose([corners.min(), corners.max()], result.conf_int().loc["arm[T.2]"])
    assert labels(ax) == [*"1234567", "Pooled"]


@pytest.mark.parametrize("model", [cl.HajekATE, cl.RatioATE, cl.HorvitzThompsonATE, cl.MatchedPairsATE])
def test_pairs_show_their_differences_without_intervals(model):
    frame = pairs()
    ax = model("y ~ treat | block / cluster", frame).fit().plot_blocks()
    means = frame.groupby(["block", "treat"])["y"].mean().unstack()
    bars, squares = ax.collections
    np.testing.assert_allclose(squares.get_offsets()[:, 0], means[1] - means[0])
    assert not bars.get_segments()
    assert "interval" in ax.get_xlabel().splitlines()[-1]


def test_many_blocks_are_ranked():
    result = cl.ate(FORMULA, cl.datasets.simulate_trial(n_blocks=200, mean_size=3))
    ax = result.plot_blocks()
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 0], np.sort(result.block_effects()["estimate"]))
    assert labels(ax) == ["1", "50", "100", "150", "200", "Pooled"]


def test_refusals_name_the_remedy_and_open_no_figure():
    frame = trial()
    with pytest.raises(cl.DesignError, match="no blocks to plot"):
        cl.ate("y ~ treat | cluster", frame).plot_blocks()
    with pytest.raises(cl.ClusterateError, match="arm= must name"):
        cl.ate("y ~ arm | block / cluster", frame).plot_blocks()
    with pytest.raises(cl.DesignError, match="not estimated for compliers"):
        cl.cace(FORMULA, frame, received="took").plot_blocks()
    with pytest.raises(cl.ClusterateError, match="alpha must lie"):
        cl.ate(FORMULA, frame).plot(alpha=95)
    with pytest.raises(cl.ClusterateError, match="ax must be one matplotlib Axes, not float"):
        cl.ate(FORMULA, frame).plot(0.1)
    assert pyplot.get_fignums() == []


def test_cluster_means_against_size():
    frame = trial()
    ax = cl.ate(FORMULA, frame).plot_clusters()
    for arm, rows in frame.groupby("treat"):
        clusters = rows.groupby(["block", "cluster"])["y"].agg(["size", "mean"])
        np.testing.assert_allclose(ax.lines[arm].get_xdata(), clusters["size"], atol=0.25)
        np.testing.assert_allclose(ax.lines[arm].get_ydata(), clusters["mean"])


@pytest.mark.parametrize("option", ["weights", "cluster_size"])
def test_size_is_the_weight_with_one_row_a_cluster(option):
    frame = cluster_means()
    ax = cl.ate("y ~ treat | block / cluster", frame, **{option: "n"}).plot_clusters()
    np.testing.assert_allclose(ax.lines[1].get_xdata(), frame.loc[frame["treat"] == 1, "n"] / frame["n"].mean())
    assert ax.get_xlabel().startswith("Weight (n)")


def test_a_crowd_of_clusters_makes_a_small_file():
    frame = cl.datasets.simulate_trial(n_blocks=10_000, clusters_per_block=2, mean_size=2)
    result = cl.ate("y ~ treat | block / cluster", frame)
    for ax in (result.plot_clusters(), result.plot_blocks()):
        file = io.BytesIO()
        ax.figure.savefig(file, format="svg")
        assert file.tell() < 500_000


def test_labels_are_drawn_as_written():
    frame = labelled_trial().rename(columns={"arm": "_arm"})
    frame.attrs = {"value_labels": {"_arm": ARMS}, "variable_labels": {"y": r"$\nothing^$"}}
    frame["block"] = frame["block"].map("_${}^$".format)
    result = cl.ate("y ~ _arm | block / cluster", frame)
    axes = result.plot(), result.plot_blocks(arm=1), result.plot_clusters()
    for ax in axes:
        ax.figure.canvas.draw()  # which fails if a label is read as mathematics
    assert labels(axes[1])[0] == "_$1^$"
    assert axes[2].get_legend().get_texts()[1].get_text() == f"_arm = 1 ({ARMS[1]})"


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_shaded_share_is_the_exact_pvalue(alternative):
    test = cl.ate(FORMULA, pairs()).randomization_test(alternative=alternative)
    ax = test.plot()
    total, _, ordinary = ax.patches[1].get_data()
    assert total.sum() == 2**12
    assert (total - ordinary).sum() / total.sum() == pytest.approx(test.pvalue)
    assert ax.lines[0].get_xdata()[0] == test.statistic


def test_comparisons_keep_one_outcomes_unit_and_standardize_several():
    frame = trial()
    results = [cl.ate(f"{outcome} ~ treat | block / cluster", frame) for outcome in ("income", "y")]
    same = cl.compare(results[:1] * 2)
    mixed = cl.compare(results).plot()
    np.testing.assert_allclose(intervals(same.plot()), limits(same.tidy()))
    np.testing.assert_allclose(
        intervals(mixed)[:2], limits(same.tidy())[:2] / frame["income"][frame["treat"] == 0].std()
    )
    np.testing.assert_allclose(intervals(mixed)[:2], intervals(mixed)[2:])
    assert "control-group SDs" in mixed.get_xlabel()


def test_intervals_by_estimator():
    report = ordinary_reports()["estimators"]
    ax = report.plot()
    np.testing.assert_allclose(intervals(ax)[1:], limits(report.tidy()))
    np.testing.assert_allclose(intervals(ax)[:1], limits(report.results["HajekATE"].model.fit("design_bm").tidy()))
    assert labels(ax)[0].startswith("Recommended (HajekATE")


def test_impacts_are_effect_sizes_and_a_thin_subgroup_keeps_its_row():
    report = cl.impact_table("income + passed ~ treat | block / cluster", trial(), by="group")
    ax = report.plot()
    np.testing.assert_allclose(intervals(ax)[:, 0], report.tidy()["effect_size"].dropna())
    subgroups = ["All", "high", "low", "rare"]
    assert labels(ax) == ["income", *subgroups, "passed", *subgroups]
    assert [(text.get_text(), text.get_position()[1]) for text in ax.texts] == [
        ("not estimable", 4),
        ("not estimable", 9),
    ]


def test_balance_shows_standardized_differences():
    report = ordinary_reports()["balance"]
    ax = report.plot()
    tidy = report.tidy().sort_values("term", kind="stable")
    np.testing.assert_allclose(intervals(ax), limits(tidy) * (tidy["std_diff"] / tidy["estimate"]).to_numpy()[:, None])
    assert "Baseline score" in labels(ax)


def test_matplotlib_is_imported_on_use_and_its_absence_names_the_extra():
    script = (
        "import sys, clusterate as cl; result = cl.ate('y ~ treat', cl.datasets.simulate_trial()); result.summary();"
        "assert 'matplotlib' not in sys.modules; sys.modules['matplotlib'] = None; result.plot()"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert "comes with clusterate's 'plot' extra" in finished.stderr.splitlines()[-1]


def test_rows_that_were_randomized_are_drawn_as_distributions():
    data = cl.datasets.simulate_trial(mean_size=4).assign(passed=lambda d: (d["y"] > 0).astype(int))
    bars = cl.ate("passed ~ treat", data).plot_clusters().patches
    shares = data.groupby("treat")["passed"].value_counts(normalize=True).sort_index()
    assert [bar.get_height() for bar in bars] == pytest.approx(shares.tolist())
    outlines = cl.ate("y ~ treat", data).plot_clusters().patches
    assert [outline.get_data().values.sum() for outline in outlines] == pytest.approx([1, 1])
