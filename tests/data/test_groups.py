"""Groups of populations."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

REGIONS = {"A": "North", "B": "North", "C": "South"}


@pytest.fixture
def frame():
    cells = pd.MultiIndex.from_product(
        [[*REGIONS], ["female", "male"], range(60, 66), range(2000, 2008)], names=["district", "sex", "age", "year"]
    ).to_frame(index=False)
    deaths = np.random.default_rng(1).poisson(100, len(cells))
    return cells.assign(deaths=deaths, exposure=10_000.0, region=cells["district"].map(REGIONS), state=7)


def labels(data):
    return {name: own.to_series().to_dict() for name, own in data.groups.items()}


def test_columns_become_nested_groups_wherever_they_stand(frame):
    for columns in (frame.columns, frame.columns[::-1]):
        data = bm.read(frame[columns], groups=["region", "state"])
        assert labels(data) == {"region": REGIONS, "state": dict.fromkeys(REGIONS, "7")}
        assert "region (2), state (1)" in repr(data)


def test_groups_survive_every_operation(frame, tmp_path):
    data = bm.read(frame.drop(columns=["region", "state"])).with_groups(region=REGIONS | {"D": "East"})
    fit = bm.model("lee_carter").fit(data, method="mle")
    fit.save(tmp_path / "fit.nc")
    for same in (
        data.group_ages(2).group_years(2).balance().sel(sex="total"),
        bm.read(data.to_frame(), groups="region"),
        bm.read(data.to_dataset()),
        bm.load(tmp_path / "fit.nc").data,
    ):
        assert labels(same) == {"region": REGIONS}
    assert data.sel(population=["C", "A"]).groups["region"].values.tolist() == ["South", "North"]
    assert data.with_groups(region=None).groups == {}


def test_a_group_parts_two_places_of_one_name(frame):
    data = bm.read(frame.drop(columns="state").replace({"district": {"C": "A"}}), groups=["region"])
    assert labels(data) == {"region": {"A/North": "North", "A/South": "South", "B/North": "North"}}


def test_labels_that_are_missing_or_that_change_are_refused(frame):
    frame = frame.drop(columns="state")
    with pytest.raises(bm.BayesmortError, match="'A' has more than one region"):
        bm.read(frame.assign(region=frame["region"].mask(frame["year"] > 2003, "South")), groups=["region"])
    with pytest.raises(bm.BayesmortError, match="Did you mean 'region'"):
        bm.read(frame, groups=["regoin"])
    data = bm.read(frame, groups=["region"])
    with pytest.raises(bm.BayesmortError, match="no label for 'C'"):
        data.with_groups(region={"A": 1, "B": 1, "C": None})
    with pytest.raises(bm.BayesmortError, match="cannot be called 'sex'"):
        data.with_groups(sex=REGIONS)
