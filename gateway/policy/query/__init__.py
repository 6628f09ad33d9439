"""From an operation to its plan, with the filter that keeps a query in scope."""
