"""Search methods. Each proposes batches of genes and learns from their scores."""
