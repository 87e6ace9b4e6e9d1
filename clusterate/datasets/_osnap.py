"""The OSNAP trial."""

from importlib import resources

import pandas as pd


def load_osnap() -> pd.DataFrame:
    """The Out-of-School Nutrition and Physical Activity trial: 20 after-school sites, randomized in 10 pairs.

    The trial is by Giles et al. (2012). These figures are from table 1 of Wang and Hansen, who round outcomes to two
    decimals, so estimates differ slightly from theirs.

    Returns
    -------
    pandas.DataFrame
        One row a site: `pair`, `site`, `treat` (1 for the programme), `children` (the site's size) and `water`
        (the change in daily ounces of water served per child). Analyse it with ``weights="children"``.
    """
    with resources.files(__package__).joinpath("osnap.csv").open("rb") as file:
        return pd.read_csv(file)
