"""A user's program, which .ci/run checks with `mypy --strict` against the installed wheel.

Strict mode fails on a `type: ignore` that is not needed, so each marks a mistake that mypy catches.
"""

from typing import Any, assert_type

import pipefit

log, pipes = "breaks.csv", pipefit.Source("pipes.csv", columns={"id": "ASSETID"})

fit = pipefit.fit_breaks(log, pipes, group_by="material", terms=[pipefit.Hotspot(start=1995)])
forecast = fit.forecast(years=20)
forecast.plot()
costs = fit.life_cycle_cost(repair=(4000, 7000), replacement_per_km=300_000)
pipefit.report(forecast, costs).save("results")

assert_type(fit, pipefit.BreakFit)
assert_type(forecast, pipefit.Answer)
assert_type(fit.aic, float | None)


class Pressure(pipefit.Term):
    parameters = [pipefit.Parameter("per_bar", (-0.3, 0.3), unit="1/bar")]
    columns = ["pressure_bar"]

    def of_pipes(self, p: Any, pipes: Any, xp: Any) -> Any:
        return p["per_bar"] * (pipes["pressure_bar"] - 5)


prices: pipefit.Prices = {"repair": 5000, "replacement_per_km": 300_000}
pipefit.fit_breaks(log, pipes, terms=[Pressure()], method="ml").plan(prices, years=10)
pipefit.fit_degradation("cores.csv", original_strength_mpa=27).lifetimes({"wall_mm": 24})
pipefit.fit_holidays("sizes.csv").corrosion_risk({"length_km": 20, "coating_mm": 3})
pipefit.fit_durability(pits="pits.csv").assess("links.csv")

pipefit.fit_breaks(log, pipes, groupby="material")  # type: ignore[call-arg]
pipefit.fit_breaks(log, method="mle")  # type: ignore[arg-type]
pipefit.fit_brakes(log)  # type: ignore[attr-defined]
fit.forecast(year=20)  # type: ignore[call-arg]
fit.life_cycle_cost(repair="5000", replacement_per_km=300_000)  # type: ignore[arg-type]
fit.plan({"repair": 5000, "replacement_per_km": 1, "discount": 0.03})  # type: ignore[typeddict-unknown-key]
