"""Score the rules on the reporting half: python -m benchmarks.study.report."""

import numpy as np

from shr_largescale import rules
from shr_largescale.rules.names import NAMES

from ..timing import table
from .cases import FAMILIES, MAIN, load
from .scoring import Scored


def row(label, cases, groups, rule, eta_factor=1):
    """Return the median and 90th percentile of e_per in each group."""
    scores = np.array(
        [c.e_per(rule(c.case) if callable(rule) else rule, eta_factor) for c in cases]
    )
    families = np.array([scored.case.family for scored in cases])
    quantiles = (np.quantile(scores[np.isin(families, group)], [0.5, 0.9]) for group in groups)
    return [label, *(f"{median:.3f} / {tail:.2f}" for median, tail in quantiles)]


def with_defaults(kind, psi, D, gamma):
    return type("Trial", (kind,), {"_defaults": {psi: (D, gamma)}})(psi)


def main():
    everything = [Scored(case) for case in load("report", FAMILIES)]
    print({family: sum(c.case.family == family for c in everything) for family in FAMILIES}, "\n")
    cases = [c for c in everything if c.case.family in MAIN]
    groups, header = [MAIN, *MAIN], ["rule", "all", *MAIN]
    told = {
        "`Discrepancy`, told δ": lambda case: rules.Discrepancy(case.delta),
        "`GeneralisedDiscrepancy`, told δ": lambda case: rules.GeneralisedDiscrepancy(case.delta),
    }
    named = {f"`{name}`": rule for name, rule in NAMES.items()}
    table(header, [row(label, cases, groups, rule) for label, rule in (named | told).items()])

    factors = {
        "absent": 0,
        "a million times too small": 1e-6,
        "ten times too small": 0.1,
        "ten times too large": 10,
    }
    rows = [row(label, cases, groups, NAMES["auto"], factor) for label, factor in factors.items()]
    table(["η given to `auto`", *header[1:]], rows)

    rows = []
    for psi in ("qo", "hd", "hr"):
        D, gamma = rules.SH1._defaults[psi]
        floor = rules.SH1(psi, gamma=1e-6)
        variants = (
            rules.Heuristic(psi),
            floor,
            with_defaults(rules.SH1, psi, 0, gamma),
            rules.SH1(psi),
        )
        cells = [row("", cases, [MAIN], rule)[1] for rule in variants]
        larger = row("", cases, [MAIN], with_defaults(rules.SH1, psi, max(3, 10 * D), gamma))[1]
        rows.append([psi.upper(), *cells, f"{larger} (D = {max(3, 10 * D):g})"])
    table(["SH1 with", "neither", "D alone", "γ alone", "both", "both, D larger"], rows)

    others = [family for family in FAMILIES if family not in MAIN]
    cases = [c for c in everything if c.case.family in others]
    shown = {label: named[label] for label in ("`auto`", "`qo-sh1`", "`gcv`", "`lcurve`")}
    shown['`Heuristic("qo", 1e-14 ‖A‖²)`'] = rules.Heuristic("qo", 1e-14)
    shown["`Discrepancy`, told δ"] = told["`Discrepancy`, told δ"]
    table(["rule", *others], [row(label, cases, others, rule) for label, rule in shown.items()])

    cases = [c for c in everything if c.case.family in MAIN]
    best = np.array([min(c.e_per(rule) for rule in NAMES.values()) for c in cases])
    print(f"No named rule reaches e_per ≤ 1.5 in {(best > 1.5).sum()} of {len(cases)} cases:")
    for score, scored in sorted(zip(best, cases, strict=True), key=lambda pair: -pair[0])[
        : (best > 1.5).sum()
    ]:
        c = scored.case
        print(
            f"{score:5.1f} {c.name}, η {c.eta:.1%} {c.eta_kind}, noise {c.noise:.1%} {c.noise_kind}"
        )


if __name__ == "__main__":
    main()
