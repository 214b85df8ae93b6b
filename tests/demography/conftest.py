import pandas as pd
import pytest

from bayesmort import MortalityData


@pytest.fixture(scope="session")
def national(shared_data):
    """One population of the reference panel, ages 0 to 110+."""
    panel = pd.read_csv(shared_data / "panel.csv.gz").set_index(["population", "sex", "age", "year"])

    def counts(population):
        cells = panel.loc[[population]].reset_index().set_index(panel.index.names).to_xarray()
        return MortalityData(cells["deaths"], cells["exposure"], open_age=110)

    return counts
