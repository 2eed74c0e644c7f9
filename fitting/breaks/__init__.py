"""The break model of a group of pipes: its fit, forecasts, checks and costs."""
