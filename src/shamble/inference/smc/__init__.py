"""Sequential Monte Carlo, and the proposals that other methods borrow from it."""
