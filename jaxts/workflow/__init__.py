"""From a pandas object to a fit: checks, dates, running the chains, and the result."""
