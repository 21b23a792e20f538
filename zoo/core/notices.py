"""The warnings that the package raises."""


class ReliabilityWarning(UserWarning):
    """A result should not be trusted as it stands."""


class UnitsWarning(UserWarning):
    """The returns were taken for decimals, not percent."""
