"""The search for a better optimum: many candidates, which are worked out off the air."""
