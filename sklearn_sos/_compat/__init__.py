"""Every conversion of a pickle from an earlier release. No other code asks how old a fit is."""
