"""Format the scores of several studies as a LaTeX table for a paper."""

from collections.abc import Mapping, Sequence

from pylatexenc.latexencode import unicode_to_latex

from simlab.evaluation.intervals import CONFIDENCE_LEVEL
from simlab.evaluation.ranking import compare_if_all_comparable
from simlab.evaluation.scores import Score
from simlab.records.quantities import QUANTITIES, QUANTITY_OF_ERROR, Quantity
from simlab.summary.comparison import label_with_failures

_HEADER = (
    r"% This table needs \usepackage{booktabs}.",
    f"% Errors are RMSEs, with {100 * CONFIDENCE_LEVEL:.0f} per cent confidence intervals over the "
    "sensor noise on one motion.",
    "% A bold error is significantly lower, by a paired test, than those of all other estimators "
    "that completed every run.",
)
_MISSING = "--"


def escape_latex(text: str) -> str:
    """Return LaTeX code that prints a text as it is. A character that LaTeX lacks becomes a `?`."""
    one_line = " ".join(text.split())
    code = unicode_to_latex(one_line, unknown_char_policy="replace", unknown_char_warning=False)
    # The braces keep a leading [ or * from being read as an argument of the previous line break.
    return f"{{{code}}}"


def format_latex_table(studies: Mapping[str, Sequence[Score]], error_names: Sequence[str]) -> str:
    """Return a `tabular` with a group of rows for each study, and a column for each named error."""
    quantities = [QUANTITY_OF_ERROR[name] for name in error_names]
    # Without further packages, LaTeX takes the degree sign from a bitmap font, so it is spelt out.
    labels = [f"{each.label.capitalize()} ({each.unit.symbol})" for each in quantities]
    labels = [escape_latex(label.replace("°", "deg")) for label in labels]
    headings = ["Estimator", *labels, "ANEES", "Verdict"]
    lines = [*_HEADER, rf"\begin{{tabular}}{{l{'r' * (len(labels) + 1)}l}}", r"\toprule"]
    lines.append(_join_cells(headings))
    for label, scores in studies.items():
        title = rf"\multicolumn{{{len(headings)}}}{{l}}{{\emph{escape_latex(label)}}}"
        lines += [r"\midrule", _join_cells([title])]
        winners = _find_winners(scores)
        for score in scores:
            errors = [
                _format_error(score, each, is_bold=winners.get(each.error_name) == score.estimator)
                for each in quantities
            ]
            anees = _format_number(score.consistency.anees) if score.consistency else _MISSING
            name = escape_latex(label_with_failures(score, scores))
            lines.append(_join_cells([name, *errors, anees, score.shown_verdict or _MISSING]))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _find_winners(scores: Sequence[Score]) -> dict[str, str | None]:
    """Return the winner in each error, if all estimators of a study can be compared."""
    comparisons = compare_if_all_comparable(scores)
    return {QUANTITIES[each.quantity].error_name: each.winner for each in comparisons}


def _format_error(score: Score, quantity: Quantity, is_bold: bool) -> str:
    """Format an RMSE and its confidence interval in the unit in which the quantity is shown."""
    name = quantity.error_name
    if name not in score.errors:
        return _MISSING
    values = (score.errors[name], *score.intervals.get(name, ()))
    error, *interval = (_format_number(quantity.to_shown_unit(value)) for value in values)
    if score.errors_are_lower_bounds:
        error = rf"$\geq${error}"
    if is_bold:
        error = rf"\textbf{{{error}}}"
    return rf"{error} {{\scriptsize [{', '.join(interval)}]}}" if interval else error


def _format_number(value: float) -> str:
    """Format a number with three significant digits, and with a power of ten if it is extreme."""
    if value and not 1e-3 <= value < 1e5:
        mantissa, _, exponent = f"{value:.2e}".partition("e")
        return rf"{mantissa}$\times 10^{{{int(exponent)}}}$"
    rounded = float(f"{value:.3g}")
    return f"{rounded:.0f}" if rounded >= 100 else f"{rounded:#.3g}"


def _join_cells(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
