"""Life tables of a fit or a forecast, draw by draw."""


class LifeTables:
    """Life tables for anything with `rates` and a `_projection`."""
