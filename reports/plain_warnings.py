"""Each kind of warning in a sentence that names no file, no key and no statistic."""

_ALREADY_PLAIN = {"over_budget", "committed", "target", "two_plans"}
_SENTENCES = {
    "ageing_sources": "The records disagree on how fast these pipes get worse with age.",
    "determined_a1": "The records are too short to show how fast these pipes get worse with age.",
    "healing": "Breaks have fallen over the years, and the records do not say why.",
    "survivors": "Pipes that were replaced in the past are not all on record, which can hide how "
    "fast pipes get worse.",
    "unlinked": "Many past breaks could not be tied to a pipe.",
    "unusable_pipes unseen_pipes": "Some pipes are too poorly recorded to be in the plan.",
    "undated_pipes": "Many pipes have no recorded age, so it had to be estimated.",
    "later_renewals": "Some pipes were replaced after the records end.",
    "probably_relaid": "Some pipes seem to have been replaced without a record of it.",
    "few_records": "Too few breaks are on record to forecast these pipes well.",
    "trend regime recent_trend": "Past breaks did not follow a steady course, so the forecast may "
    "not hold.",
    "dispersion autocorrelation zeros": "Past breaks varied in ways that the forecast does not "
    "allow for, so its ranges may be too narrow.",
    "level ageing_by clustering": "Some kinds of pipe, or some places, have had more breaks than "
    "the forecast allows for, and others fewer.",
    "age_shape": "Breaks do not rise with age in the way that the forecast assumes.",
    "step": "Recorded breaks jumped in one year, perhaps because the way of recording changed.",
    "breaks_per_pipe gaps": "Breaks repeat on the same pipes in a way that the forecast does not "
    "allow for.",
    "outlier": "One past year was far out of line with the rest.",
    "poisson_fallback": "The yearly counts of breaks are more even than real ones usually are.",
    "backtest": "Tried on past years, the forecast missed more often than it should.",
    "runaway": "The forecast cannot rule out a very steep rise in breaks.",
    "covariate_trend scenario": "The forecast rests on a guess at future weather or conditions.",
    "sampler estimate both_methods": "The calculation did not settle, so its ranges may be off.",
    "comparison": "Another way of describing past breaks fits them better.",
    "prior_conflict prior_sensitivity unused_priors": "The forecast leans on a starting assumption "
    "that the records do not confirm.",
    "given": "The rate of breaks was assumed, and not taken from records.",
    "other_pipes": "The forecast comes from the records of other pipes than these.",
    "earlier_format": "The forecast comes from an earlier and simpler analysis.",
    "input": "Some of the records were doubtful or could not be used.",
    "intervention intervention_control assumed_intervention": "The records cannot show what some "
    "past works or changes did to breaks.",
    "assumed_benefit assumed_protection": "The benefit of protection or lining is assumed, and "
    "has not been measured here.",
    "unproven_benefit hotspot_benefit retrofit_benefit separation programme_start": "The records "
    "do not show how much protection against corrosion helps.",
    "new_pipe": "New pipe is taken to be no better than today's newest. If it is better, the money "
    "will go further.",
    "no_inventory": "With no list of pipes the plan cannot pick the worst first, so the money "
    "should go further than is shown.",
    "too_big": "Some pipes cost more than a whole year's budget, and are never replaced.",
    "forced": "Some pipes that had to be replaced could not be put in the plan.",
    "short_list": "Too few jobs fit the rules to use the first years' budget.",
    "adopted": "This plan was chosen beforehand, and is unlikely to meet the target.",
    "adds_up": "Too few possible futures were tried for the figures to be exact.",
}
_BY_CHECK = {check: text for checks, text in _SENTENCES.items() for check in checks.split()}


def of(check: str, message: str) -> str:
    if check in _ALREADY_PLAIN:
        return message
    if check.startswith("determined_") and check not in _BY_CHECK:
        return "The records are too few to measure one of the causes of breaks."
    return _BY_CHECK.get(check, "A check of the forecast raised a doubt, which is set out below.")
