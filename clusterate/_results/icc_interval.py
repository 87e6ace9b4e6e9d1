"""The interval of an intraclass correlation."""

from scipy import special

from clusterate._results.anova import Anova


def icc_limits(anova: Anova, alpha: float) -> tuple[float, float]:
    """Searle's F interval."""
    # Unequal sizes give the clusters' means unequal variances, which costs degrees of freedom.
    design_effects = 1 + (anova.size - 1) * max(anova.correlation(), 0.0)
    df = anova.between_df * design_effects.mean() ** 2 / (design_effects**2).mean()
    lower = anova.correlation(special.fdtri(df, anova.within_df, 1 - alpha / 2))
    upper = anova.correlation(special.fdtri(df, anova.within_df, alpha / 2))
    return lower, upper
