"""The decision, its rollout and the loop that runs them."""
