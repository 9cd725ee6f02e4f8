"""Rules for how good the imputations are."""

from collections.abc import Iterator, Sequence

from mdcore import Imputed, InputError, Pooled
from mdcore.backend import nearest_hint
from mdcore_flows.checks.gate import Rule, between
from mdcore_flows.checks.source import limits_for
from mdcore_flows.job.check_options import EVERY_COLUMN, CheckOptions


def imputation_rules(imputed: Imputed, checks: CheckOptions) -> Iterator[Rule]:
    if checks.converged.value:
        yield between(
            "converged",
            "The method converged",
            [imputed.converged],
            1,
            None,
            finding="The method did not converge; its event says what to change",
            severity=checks.converged.severity,
        )
    quality = imputed.trial.quality if imputed.trial else {}
    for name, limit in limits_for(checks.min_quality, imputed.fills):
        if name in quality or name in checks.min_quality:
            found = (
                f"{quality[name]:.2f}"
                if name in quality
                else "unknown, since too few cells can be hidden"
            )
            yield between(
                "min_quality",
                f"The trial quality of {name} is at least {limit.value:g}",
                [quality.get(name, limit.value - 1)],
                limit.value,
                None,
                finding=f"The trial quality of {name} should be at least {limit.value:g}, "
                f"and is {found}",
                column=name,
                severity=limit.severity,
            )


def information_rules(
    analyses: Sequence[Pooled], checks: CheckOptions, strict: bool
) -> Iterator[Rule]:
    """The `max_fmi` rules. With `strict`, a limit on a term that no analysis has is an error."""
    worst: dict[str, float] = {}
    for term in (term for pooled in analyses for term in pooled.terms):
        # With m = 1 the fraction cannot be estimated. It counts as 100%, so that the check does not
        # pass by default.
        unknown = 1.0 if analyses[0].m == 1 else 0.0
        worst[term.term] = max(worst.get(term.term, 0), unknown if term.fmi is None else term.fmi)
    for name in checks.max_fmi if strict else ():
        if name not in (*worst, EVERY_COLUMN):
            raise InputError(
                f"`checks.max_fmi` names {name!r}, which is no pooled term. "
                f"{nearest_hint(name, worst)}"
            )
    for name, limit in limits_for(checks.max_fmi, worst):
        yield between(
            "max_fmi",
            f"The gaps cost at most {limit.value:.0%} of the information on {name}",
            [worst[name]],
            None,
            limit.value,
            finding=f"The gaps cost {worst[name]:.0%} of the information on {name}, "
            f"above the limit of {limit.value:.0%}",
            column=name,
            severity=limit.severity,
        )
