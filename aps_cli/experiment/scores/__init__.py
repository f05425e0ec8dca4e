"""How an answer is judged against the truth, one score a file."""
