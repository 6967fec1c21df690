"""report.html: one file, with its style and figures inside."""

import base64
import html
from collections.abc import Iterable, Iterator, Sequence

from globe_ferminet.reports.energy_tables import Table
from globe_ferminet.reports.observable_tables import TitledTable, observable_tables
from globe_ferminet.reports.overview import describe_run
from globe_ferminet.reports.plots.figures import Plot
from globe_ferminet.reports.plots.style import typeset_formula
from globe_ferminet.reports.series import Series, by_formula, by_run
from globe_ferminet.text import printable

_MAX_FORMULAS, _OPEN_WARNINGS = 6, 5
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff }
body { max-width: 1180px; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { font-size: 1.7em; margin: 0 0 .5em } h2 { font-size: 1.2em; margin: 1.6em 0 .5em }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .25em .55em; text-align: left; vertical-align: top }
thead th { position: sticky; top: 0; background: #f1f3f5; vertical-align: bottom }
tbody { border-bottom: 1px solid #ccc } tbody tr:hover { background: #f6f8fa }
tbody th { font-weight: normal; color: #555 }
.number { text-align: right } td.number { white-space: nowrap }
.scroll { overflow: auto; max-height: 42em } @media print { .scroll { max-height: none } }
.energies table { width: 100% } .energies { width: fit-content; min-width: min(880px, 100%) }
.energies { max-width: 100% } .energies td { white-space: nowrap }
.warnings, figure, .notes { max-width: 880px; box-sizing: border-box }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00; margin: 1em 0; padding: .5em 1em }
ul { margin: .3em 0; padding-left: 1.2em } summary { cursor: pointer }
figure { margin: 1.5em 0 } img { display: block; width: 100% }
figcaption, .notes { color: #555; font-size: 14px } .notes { margin-top: .8em }
"""


def report_page(
    series: Sequence[Series],
    warnings: Sequence[str],
    table: Table,
    notes: Sequence[str],
    plots: Sequence[Plot],
    reactions: TitledTable,
) -> str:
    figures = {plot.name: _figure(plot) for plot in plots if plot.caption}
    training = figures.get("energy", "") + figures.get("spread", "")
    title = _title(series)
    parts = [
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        _tags("title", [f"{title} · globe-ferminet"]),
        f"<style>{_STYLE}</style>",
        _tags("h1", [title]),
        _overview(series),
        _warnings(warnings),
        _titled(reactions) if reactions.rows else "",
        figures.get("scan", ""),
        _energies(table),
        f'<ul class="notes">{_tags("li", notes)}</ul>' if notes else "",
        figures.get("final_energies", ""),
        *_observables(series),
        training and f"<h2>Training</h2>\n{training}",
        "</html>\n",
    ]
    return "\n".join(filter(None, parts))


def _tags(tag: str, texts: Iterable[str], attributes: str = "") -> str:
    return "".join(f"<{tag}{attributes}>{html.escape(printable(text))}</{tag}>" for text in texts)


def _title(series: Sequence[Series]) -> str:
    formulas = [typeset_formula(group[0].molecule) for group in by_formula(series)]
    subject = f"{len(formulas)} formulas" if len(formulas) > _MAX_FORMULAS else ", ".join(formulas)
    return f"Energies of {subject}"


def _overview(series: Sequence[Series]) -> str:
    runs = [{"run": run[0].run_name} | describe_run(run) for run in by_run(series)]
    if len(runs) == 1:
        rows = [_tags("th", [topic]) + _tags("td", [text]) for topic, text in runs[0].items()]
        return f"<table>{_body(rows)}</table>"
    return _table(Table(list(runs[0]), [[list(run.values())] for run in runs]))


def _warnings(warnings: Sequence[str]) -> str:
    if not warnings:
        return ""
    text = f"<strong>Warnings</strong><ul>{_tags('li', warnings[:_OPEN_WARNINGS])}</ul>"
    if rest := warnings[_OPEN_WARNINGS:]:
        text += (
            f"<details><summary>{len(rest)} more</summary><ul>{_tags('li', rest)}</ul></details>"
        )
    return f'<div class="warnings">{text}</div>'


def _energies(table: Table) -> str:
    count = sum(map(len, table.groups))
    heading = f"<h2>Energies{f' ({count:,} rows)' if count > 20 else ''}</h2>"
    return f"{heading}\n{_table(table, 'scroll energies')}"


def _observables(series: Sequence[Series]) -> Iterator[str]:
    several = len(by_run(series)) > 1
    named = [(s.name + f" ({s.run_name})" * several, s.result) for s in series if s.result]
    return map(_titled, observable_tables(named))


def _titled(table: TitledTable) -> str:
    return _tags("h2", [table.title]) + _table(Table(table.header, [table.rows]))


def _table(table: Table, classes: str = "scroll") -> str:
    def cells(tag: str, row: Sequence[str]) -> str:
        texts = row[: table.text_columns]
        return _tags(tag, texts) + _tags(tag, row[len(texts) :], ' class="number"')

    head = f"<thead><tr>{cells('th', table.header)}</tr></thead>"
    bodies = "".join(_body(cells("td", row) for row in group) for group in table.groups)
    return f'<div class="{classes}"><table>{head}{bodies}</table></div>'


def _body(rows: Iterable[str]) -> str:
    return "<tbody>" + "".join(f"<tr>{row}</tr>\n" for row in rows) + "</tbody>"


def _figure(plot: Plot) -> str:
    source = f"data:image/png;base64,{base64.b64encode(plot.png).decode()}"
    caption = _tags("figcaption", [plot.caption])
    return f'<figure><img alt="{plot.name}" src="{source}">{caption}</figure>\n'
