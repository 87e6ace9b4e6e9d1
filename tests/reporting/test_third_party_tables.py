"""Results work in the tables of statsmodels and maketables."""

import pytest
from statsmodels.iolib.summary2 import summary_col

import clusterate as cl
from tests.report_cases import FORMULA, labelled_trial, trial


def test_summary_col():
    frame = trial()
    results = [cl.ate(FORMULA, frame), cl.ate("income ~ arm | block / cluster", frame)]
    table = summary_col(results, stars=True, info_dict={"Clusters": lambda result: result.n_clusters}).tables[0]
    assert list(table.columns) == ["y", "income"]
    position = list(table.index).index("arm[T.2]")
    assert table.iloc[position, 1].rstrip("*") == f"{results[1].params['arm[T.2]']:.4f}"
    assert table.iloc[position + 1, 1] == f"({results[1].bse['arm[T.2]']:.4f})"
    assert table.loc["Clusters"].astype(int).tolist() == [84, 84]


def test_maketables():
    maketables = pytest.importorskip("maketables")
    frame = labelled_trial()
    results = [cl.ate(FORMULA, frame), cl.cace(FORMULA, frame, received="took")]
    results.append(cl.FixedEffectsATE("passed ~ arm | block / cluster", frame).fit("CR2"))
    table = maketables.ETable(
        results,
        coef_fmt="b:.4f (se:.4f) [ci95l:.4f]",
        model_stats=["N", "se_type"],
        custom_model_stats={"Clusters": [result.n_clusters for result in results]},
        labels=frame.attrs["variable_labels"],
    )
    cells = table.df.droplevel(0)
    for column, result in enumerate(results):
        rows = result.tidy().itertuples()
        assert [cell for cell in cells.iloc[:3, column] if cell.strip()] == [
            f"{row.estimate:.4f} ({row.std_err:.4f}) [{row.ci_lower:.4f}]" for row in rows
        ]
    assert cells.loc["S.E. type"].tolist() == ["design_bm", "design_bm", "CR2"]
    assert cells.loc["Observations"].tolist() == [str(result.nobs) for result in results]
    assert cells.loc["Clusters"].astype(int).tolist() == [84] * 3
    assert "Passed the exam" in table.make("tex")
    assert results[0].params.index.name is None


def test_maketables_plug_in_protocol_gives_what_its_statsmodels_reader_does():
    extractors = pytest.importorskip("maketables.extractors")
    result = cl.ate("y ~ arm + x1 | block / cluster", trial())
    plug_in = extractors.PluginExtractor()
    usual = extractors.StatsmodelsExtractor()
    assert plug_in.can_handle(result)
    assert plug_in.coef_table(result).equals(usual.coef_table(result))
    assert plug_in.depvar(result) == "y"
    assert [plug_in.stat(result, key) for key in ("N", "n_clusters", "r2")] == [result.nobs, 84, None]
