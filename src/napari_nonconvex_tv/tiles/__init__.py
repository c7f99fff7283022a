"""One large array: budgets, cutting, and lazy results."""
