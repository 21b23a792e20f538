"""Vector autoregressions with structural breaks."""
