"""The renewal plan: what a budget buys, simulated pipe by pipe on the forecast's futures."""
