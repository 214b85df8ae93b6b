"""Which form a spec has: the one place that knows them all."""

from bayesmort.areas.form import SmallAreas
from bayesmort.forecast.form import Form
from bayesmort.linear_link.form import LinearLink
from bayesmort.modelling.spec.schema import Spec


def form_of(spec: Spec) -> Form:
    return (SmallAreas if spec.areas else LinearLink if spec.linear_link else Form)(spec)
