"""Find the modes of a posterior, and fit proposals that cover them."""
