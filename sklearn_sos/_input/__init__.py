"""From any table to rows, gaps and segments (`table`), and passes over those (`series`)."""
