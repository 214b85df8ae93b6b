"""A model's `[areas]` table: its terms are then the nation's, and each population has a ratio to them."""

from dataclasses import dataclass

from bayesmort._tables import Document, needed, plain, read
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.slots import FRACTION, POSITIVE, Slot

# The mean of each scale's exponential prior, which lets the data switch a term off or make it several times larger.
_MEANS = {
    "area_level_scale": 0.1,
    "area_gap_scale": 0.15,
    "area_curve_scale": 0.1,
    "area_path_scale": 0.05,
    "area_path_by_age_scale": 0.05,
    # These multiply the others.
    "area_sex_share": 0.5,
    "area_group_share": 1.0,
}
SLOTS = (
    *(Slot(name, prior("Exponential", scale=mean), POSITIVE) for name, mean in _MEANS.items()),
    # Some decades cannot tell how far a path will go, and left free this would let gaps grow for a century.
    Slot("area_path_years", prior("Fixed", value=25), POSITIVE),
    Slot("area_spatial_share", prior("Beta", alpha=1, beta=1), FRACTION),
    Slot("area_covariate_scale", prior("Fixed", value=0.2), POSITIVE),
)


@dataclass(frozen=True)
class AreaTerms:
    covariates: tuple[str, ...] = ()


def read_areas(table: object, where: str) -> AreaTerms:
    return AreaTerms(tuple(dict.fromkeys(read(table, f"[{where}]", covariates=[str]).get("covariates", ()))))


def set_covariates(document: Document, names: object) -> None:
    (table,) = needed(document, [document["areas"]] if "areas" in document else [], "covariates", "small areas")
    table["covariates"] = [names] if isinstance(names, str) else plain(names)
