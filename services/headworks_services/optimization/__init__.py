"""The optimization service: genes, scores, budgets and studies, and nothing of water."""
